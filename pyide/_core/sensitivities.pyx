"""Jump corrections (ZivariPiran 2009, section 3.4.4), to second order.

Along a moving breakpoint T(p) the derivative of y is S + y' T_p. That is continuous where y is,
and an event maps it by the chain rule. So the driver `board`s the breakpoint, makes its change,
and `alight`s with the new y'. Without an event this is equation (3.19):
S+ = S- + (y'- - y'+) T_p.
"""


cdef inline double bend(const Layout* layout, const double* jet, const double* motion,
                        int p, int q) noexcept nogil:
    """The terms of a second derivative along the breakpoint that hold only first motions."""
    cdef const double* timed = jet + layout.blocks
    return (
        timed[1 + p] * motion[1 + q] + timed[1 + q] * motion[1 + p]
        + timed[1 + layout.parameters] * motion[1 + p] * motion[1 + q]
    )


cdef void solve_motion(const Layout* layout, const double* jet, const double* threshold,
                       double* motion) noexcept nogil:
    """How the time moves at which g meets a threshold (equation 3.16). NULL is a fixed one."""
    cdef double rate = jet[layout.blocks]
    cdef int block, p, q
    for block in range(1, layout.blocks):
        motion[block] = (threshold[block] if threshold != NULL else 0) - jet[block]
        motion[block] = motion[block] / rate if motion[block] != 0 else 0
    block = 1 + layout.parameters
    for p in range(layout.parameters if layout.second_order else 0):
        for q in range(p + 1):
            if rate != 0:
                motion[block] -= bend(layout, jet, motion, p, q) / rate
            block += 1


cdef void follow(const Layout* layout, const double* jet, const double* motion,
                 double* out) noexcept nogil:
    """A quantity and its derivatives along the breakpoint, from its jet."""
    cdef int block, p, q
    out[0] = jet[0]
    for block in range(1, layout.blocks):
        out[block] = jet[block]
        if motion[block] != 0:
            out[block] += jet[layout.blocks] * motion[block]
    block = 1 + layout.parameters
    for p in range(layout.parameters if layout.second_order else 0):
        for q in range(p + 1):
            if motion[1 + p] != 0 or motion[1 + q] != 0:
                out[block] += bend(layout, jet, motion, p, q)
            block += 1


cdef bint moves(const Layout* layout, const double* motion) noexcept nogil:
    cdef int block
    for block in range(1, layout.blocks):
        if motion[block] != 0:
            return True
    return False


cdef void shift_first(Problem problem, const double* motion, double sign) noexcept nogil:
    cdef int blocks = problem.layout.blocks, p, i
    for i in range(problem.layout.states):
        for p in range(1, 1 + problem.layout.parameters):
            problem.state[i * blocks + p] += sign * motion[p] * problem.slope[i * blocks]


cdef void shift_second(Problem problem, const double* motion, double sign) noexcept nogil:
    cdef int blocks = problem.layout.blocks, block, p, q, i
    cdef const double* slope
    for i in range(problem.layout.states):
        slope, block = problem.slope + i * blocks, 1 + problem.layout.parameters
        for p in range(1, 1 + problem.layout.parameters):
            for q in range(1, p + 1):
                problem.state[i * blocks + block] += sign * (
                    slope[p] * motion[q] + slope[q] * motion[p]
                    + problem.curvature[i] * motion[p] * motion[q] + slope[0] * motion[block]
                )
                block += 1


cdef void board(Problem problem, const double* motion) noexcept nogil:
    """Turn the state's derivatives at a fixed time into derivatives along the breakpoint."""
    if moves(&problem.layout, motion):
        shift_first(problem, motion, 1)
        if problem.layout.second_order:
            shift_second(problem, motion, 1)


cdef void alight(Problem problem, const double* motion) noexcept nogil:
    """Turn them back. The slope must be fresh; each order needs the slope of the one before."""
    if moves(&problem.layout, motion):
        shift_first(problem, motion, -1)
        problem.refresh()
        if problem.layout.second_order:
            shift_second(problem, motion, -1)
            problem.refresh()
