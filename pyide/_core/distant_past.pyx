"""The part of an integral from -inf that lies before any finite limit."""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, exp, fabs, log

from pyide._core.enclosure cimport Stretch, enclose_on_stretch
from pyide._core.history cimport larger, smaller
from pyide._core.intervals cimport PANEL_REACH, Sampling, between, magnitude, point, sampling_with
from pyide._core.operands cimport calls_python
from pyide._core.quadrature cimport NODES, Map, add_power_tail, allowance, integrate_steps
from pyide._core.tape cimport Fault

cdef double FAR = 1e40  # the oldest age that is looked at, over the age that has been reached
# In first strides: where a power law is taken on trust, and where a callable that has been zero is.
cdef double OLDEST_STRETCH = 1e30, SILENT_STRETCH = 1e15


cdef enum Remainder:
    NEGLIGIBLE
    SMOOTH
    EVENTFUL


cdef void integrate_infinite(Quadrature* q, double high) noexcept nogil:
    """Go back in ever longer stretches, until the rest is negligible or a power law."""
    cdef Map map = Map(q.top, -1, True, INFINITY, -INFINITY)
    cdef double age = q.top - high, stride = first_stride(q, high), low
    cdef Remainder rest
    cdef int k, _stretch
    cdef bint faded
    for _stretch in range(200):
        age = larger(3 * age, age + stride)
        low = q.top - age
        for k in range(q.site.size):
            q.earlier[k] = q.masses[k]
        integrate_steps(q, low, high)
        high = low
        if q.splits <= 0:
            return
        if age < q.reach:
            continue
        faded = True
        for k in range(q.site.size):
            faded &= not q.masses[k] - q.earlier[k] > 0.1 * allowance(q, k, 0)
        rest = remainder(q, age, stride)
        if faded and rest == NEGLIGIBLE:
            return
        if rest != EVENTFUL or age > OLDEST_STRETCH * stride:
            if add_power_tail(q, &map, log(age), 0.25, age > OLDEST_STRETCH * stride):
                return
    q.splits = 0


cdef double first_stride(Quadrature* q, double high) noexcept nogil:
    """The scale of the kernel, or else the longest stretch on which the integrand is resolved."""
    cdef double stride = INFINITY, least = -log(FAR), most = log(FAR)
    cdef Sampling sampling
    cdef Stretch stretch
    cdef bint resolved
    cdef int k
    for k in range(q.peak_count):
        stride = smaller(stride, q.peaks[k].age + 4 * q.peaks[k].width)
    if stride < INFINITY:
        return stride
    while most - least > 1:
        stride, sampling, resolved = exp((least + most) / 2), sampling_with(PANEL_REACH), True
        stretch = Stretch(q.site.variable, q.site.age, between(high - stride, high),
                          between(q.top - high, q.top - high + stride))
        sampling.between_cuts = True
        enclose_on_stretch(q.machine, q.site.integrand, &stretch, &sampling, q.bounds)
        for k in range(q.site.size):
            resolved &= q.bounds[k].hidden == 0
        if sampling.estimated:
            return larger(q.top - high, 1)  # a callable shows no scale, and any will do in the end
        least, most = (log(stride), most) if resolved else (least, log(stride))
    return larger(exp(least), NODES * DBL_EPSILON * fabs(high))


cdef Remainder remainder(Quadrature* q, double age, double stride) noexcept nogil:
    """What lies beyond an age that is past the kernel's peaks. So the kernel at the near end of
    each stretch bounds it, and intervals bound the history, which may switch on further back."""
    cdef Remainder rest = NEGLIGIBLE
    cdef double ratio = 4, last = FAR * age, weight = 0
    cdef Fault fault = q.machine.fault
    cdef Sampling sampling
    cdef Stretch stretch
    cdef int k
    if calls_python(q.machine, q.site.integrand):
        for k in range(q.site.size):
            weight += q.masses[k]
        return NEGLIGIBLE if weight > 0 or age > SILENT_STRETCH * stride else EVENTFUL
    while age < last and rest != EVENTFUL:
        sampling = sampling_with(PANEL_REACH)
        sampling.near_singularity = True
        stretch = Stretch(q.site.variable, q.site.age, between(q.top - age * ratio, q.top - age),
                          point(age))
        enclose_on_stretch(q.machine, q.site.integrand, &stretch, &sampling, q.bounds)
        for k in range(q.site.size):
            if age * ratio * q.bounds[k].hidden > allowance(q, k, 0):
                rest = EVENTFUL
            elif rest == NEGLIGIBLE and age * ratio * magnitude(q.bounds[k]) > allowance(q, k, 0):
                rest = SMOOTH
        age, ratio = age * ratio, ratio * ratio
    q.machine.fault = fault
    return rest
