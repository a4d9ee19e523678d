"""The motion of a root at which g arrives with no speed, as h does in h' = -k*sqrt(h).

The motion is a quotient of two derivatives of g. Both vanish there, and the last steps leave
nothing of them but errors. The quotient has a limit all the same, and a moment earlier it is close
to that. If it has none, g only grazes its threshold.
"""

from libc.math cimport NAN, fabs
from libc.string cimport memcpy

from pyide._core.history cimport Past, evaluate_step, find_step, larger, step_at
from pyide._core.sensitivities cimport solve_motion
from pyide._core.tape cimport KINK, SIGN

cdef double MOMENT = 1e-4  # of the time since the last restart
cdef double SLOWED = 0.5  # of its mean speed over that moment: a g that is slower meets a tangent
cdef double SETTLED = 0.01  # the change in a motion from one moment to the next, if it has a limit


cdef void find_tangent_motions(Switches switches, double* peaks) noexcept nogil:
    """At a root, with the jets measured: fill `tangent_motions`, or mark a row with NaN.

    `peaks` are those of ties.pyx, by which what is left of the derivatives of g will be judged.
    """
    cdef const Past* past = switches.problem.past
    cdef int blocks = switches.problem.layout.blocks, k, block
    cdef double t = switches.problem.t, moment = MOMENT * (t - switches.restarted)
    cdef bint found = False
    cdef double* motion
    cdef double* earlier = switches.tangent_motions + switches.count * blocks
    # Error control shortens the steps towards such a root, and that is cheap to see.
    if past.steps.count < 2 or not step_at(past, past.steps.count - 2).width < moment:
        return
    for k in range(switches.count):
        motion = switches.tangent_motions + k * blocks
        motion[0] = fabs(switches.rate(k)) * moment
    look_back(switches, t - moment)
    for k in range(switches.count):
        motion = switches.tangent_motions + k * blocks
        if switches.table[k].kind in (SIGN, KINK) and switches.table[k].uncertain and (
            larger(motion[0], fabs(switches.levels[k].g)) < SLOWED * fabs(switches.jet(k)[0])
        ):
            solve_motion(&switches.problem.layout, switches.jet(k), NULL, motion)
            motion[0], found = t, True
            for block in range(k * blocks + 1, (k + 1) * blocks):
                peaks[block] = larger(peaks[block], fabs(switches.jet(k)[block % blocks]) / MOMENT)
        else:
            motion[0] = NAN
    look_back(switches, t - 2 * moment)
    for k in range(switches.count):
        motion = switches.tangent_motions + k * blocks
        solve_motion(&switches.problem.layout, switches.jet(k), NULL, earlier)
        for block in range(1, blocks):
            if not fabs(earlier[block] - motion[block]) <= SETTLED * fabs(motion[block]):
                switches.grazed |= motion[0] == t and block <= switches.problem.layout.parameters
            motion[block] += motion[block] - earlier[block]  # on to the root itself
    switches.grazed |= switches.problem.layout.second_order and found
    switches.measure_jets()


cdef void look_back(Switches switches, double t) noexcept nogil:
    """Measure the jets at a time since the last restart."""
    cdef const Past* past = switches.problem.past
    cdef int size = switches.problem.layout.size
    cdef double* state = switches.trial_state
    cdef double* slope = switches.problem.slope
    cdef double* kept = switches.kept_slope
    evaluate_step(past, step_at(past, find_step(past, t, 0, past.steps.count - 2, -1)), t, 1, state)
    memcpy(kept, slope, size * sizeof(double))
    switches.problem.rates(t, state, slope)
    switches.problem.evaluate(switches.problem.dynamics.functions.jets, t, state, switches.jets)
    memcpy(slope, kept, size * sizeof(double))
