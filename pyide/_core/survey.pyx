"""Finds the peaks of a kernel: where it passes the past on sharply, and how far back it reaches.

The ages are divided into cells, on each of which intervals show that the kernel is resolved or
negligible. So no peak of a formula is missed, however narrow. A Python callable is only sampled.
"""

from libc.math cimport fabs, isfinite, sqrt

from pyide._core.enclosure cimport Stretch, enclose_on_stretch
from pyide._core.history cimport larger, smaller
from pyide._core.intervals cimport STEP_REACH, Sampling, between, magnitude, sampling_with
from pyide._core.operands cimport calls_python
from pyide._core.quadrature cimport KERNEL_CUTS, PEAKS, Peak, place, straight_cut
from pyide._core.tape cimport Fault, run

cdef enum:
    MOST_CELLS = 20000  # a kernel that needs more oscillates, which any panel sees

# The ratio of the ages at the ends of a cell.
cdef double WIDEST = 2, NARROWEST = 1 + 1e-12
cdef double SAMPLED = 1.015  # for a callable: a Gaussian shows 38 widths from its centre

# The youngest age that is searched, over the oldest. A kernel that changes with time is searched
# again on every step, and so less far.
cdef double YOUNGEST = 1e-13, YOUNGEST_AFRESH = 1e-9
cdef double YOUNGEST_SAMPLED = 1e-5, YOUNGEST_SAMPLED_AFRESH = 1e-2
# With no lower limit there is no scale, so ages are searched from the reciprocal of this to this.
cdef double ANY_AGE = 1e40, ANY_SAMPLED_AGE = 1e15
cdef double NEGLIGIBLE = 1e-6  # of the quadrature's tolerance, in the kernel's mass so far


cdef double height(Quadrature* q, double age, int kernel) noexcept nogil:
    """The weight of a kernel per logarithm of age, which peaks at its own scale."""
    place(q, q.top, -age)
    run(q.machine, q.site.kernel, q.values)
    return fabs(q.values[kernel]) * age


cdef Peak locate(Quadrature* q, int kernel, double low, double age, double high) noexcept nogil:
    """Narrow a bracket until both ends reach half the height of the middle."""
    cdef double top = height(q, age, kernel), probe, value
    cdef bint left = height(q, low, kernel) < top / 2, right = height(q, high, kernel) < top / 2
    if not (left and right):  # the grid resolves it: walk outwards instead
        probe = smaller(high - low, age) / 2
        while 2 * probe < age and not (
            height(q, age - probe, kernel) < top / 2 and height(q, age + probe, kernel) < top / 2
        ):
            probe *= 2
        return Peak(age, probe, smaller(probe, high - low))
    while (left and right) and high - low > 1e-12 * age:
        probe = (low + age) / 2 if age - low > high - age else (age + high) / 2
        value = height(q, probe, kernel)
        if value > top:
            low, high = (low, age) if probe < age else (age, high)
            age, top = probe, value
        elif probe < age:
            low = probe
        else:
            high = probe
        left, right = height(q, low, kernel) < top / 2, height(q, high, kernel) < top / 2
    return Peak(age, high - low, high - low)


cdef void remember(Quadrature* q, Peak peak) noexcept nogil:
    """Keep the sharpest peaks. The panels see the others for themselves."""
    cdef int k, widest = 0
    q.reach = larger(q.reach, peak.age + 4 * peak.width)
    for k in range(q.peak_count):
        if fabs(q.peaks[k].age - peak.age) < smaller(q.peaks[k].width, peak.width):
            q.peaks[k].width = smaller(q.peaks[k].width, peak.width)
            q.peaks[k].sharpness = smaller(q.peaks[k].sharpness, peak.sharpness)
            return
        if q.peaks[k].width / q.peaks[k].age > q.peaks[widest].width / q.peaks[widest].age:
            widest = k
    if q.peak_count < PEAKS:
        q.peaks[q.peak_count] = peak
        q.peak_count += 1
    elif peak.width / peak.age < q.peaks[widest].width / q.peaks[widest].age:
        q.peaks[widest] = peak


cdef bint is_resolved(Quadrature* q, double young, double old, const double* masses) noexcept nogil:
    cdef Sampling sampling = sampling_with(STEP_REACH)
    cdef Stretch stretch = Stretch(
        q.site.variable, q.site.age, between(q.top - old, q.top - young), between(young, old)
    )
    cdef double hidden
    cdef int k
    enclose_on_stretch(q.machine, q.site.kernel, &stretch, &sampling, q.bounds)
    for k in range(q.site.kernels):
        hidden = q.bounds[k].hidden
        if hidden * (old - young) > NEGLIGIBLE * q.tolerance * masses[k] + 1e-300:
            if not hidden < q.tolerance * magnitude(q.bounds[k]):
                return False
    return True


cdef double cell_end(Quadrature* q, double age, double* ratio, const double* masses) noexcept nogil:
    """The end of the next cell. `ratio` is tried first, and becomes the one to try next."""
    cdef double end = age * ratio[0], cut
    while ratio[0] > NARROWEST and not is_resolved(q, age, end, masses):
        cut = q.top - straight_cut(q, q.top - end, q.top - age, KERNEL_CUTS)
        if age * NARROWEST < cut < age + 0.999 * (end - age):
            end = cut
        else:
            ratio[0] = sqrt(end / age)
            end = age * ratio[0]
    ratio[0] = smaller(larger(ratio[0], NARROWEST) ** 2, WIDEST)
    return larger(end, age * NARROWEST)


cdef void search(Quadrature* q, double age, double finely_from) noexcept nogil:
    """Sample the middle of each cell up to `q.surveyed`, and locate each local maximum."""
    cdef int count = q.site.kernels, _cell, k
    cdef double* last = q.values + count
    cdef double* before = last + count
    cdef double* found = before + count
    cdef double* masses = found + count
    cdef double ratio = WIDEST, end, middle, previous = 0, earlier = 0
    cdef bint sampled = calls_python(q.machine, q.site.kernel)
    for k in range(count):
        last[k], before[k], masses[k] = -1, -1, 0
    for _cell in range(MOST_CELLS):
        if earlier >= q.surveyed:
            break
        if sampled:
            end = age * (SAMPLED if age > finely_from else sqrt(WIDEST))
        else:
            end = cell_end(q, age, &ratio, masses)
        middle = (age + end) / 2
        height(q, middle, 0)
        for k in range(count):
            found[k] = fabs(q.values[k]) * middle
        for k in range(count):
            if before[k] >= 0 and last[k] > 1.000001 * smaller(before[k], found[k]):
                if last[k] >= larger(before[k], found[k]) and isfinite(last[k]):
                    if last[k] > NEGLIGIBLE * q.tolerance * masses[k]:
                        remember(q, locate(q, k, earlier, previous, middle))
            before[k], last[k] = last[k], found[k]
            masses[k] += found[k] * ((end - age) / middle) if isfinite(found[k]) else 0
        earlier, previous, age = previous, middle, end


cdef void survey(Quadrature* q, double oldest) noexcept nogil:
    """A convolution kernel is searched ahead of need, and again only when the ages outgrow that."""
    cdef bint endless = not isfinite(oldest), lasting = q.site.convolution
    cdef Fault fault = q.machine.fault
    cdef double youngest
    if not q.site.varying or oldest <= 0:
        return
    if lasting or q.survey_version == q.machine.past.version:
        if oldest <= q.surveyed or (endless and q.surveyed > 0):
            return
    if endless:
        oldest = ANY_SAMPLED_AGE if calls_python(q.machine, q.site.kernel) else ANY_AGE
    youngest = 1 / oldest if endless else oldest * (YOUNGEST if lasting else YOUNGEST_AFRESH)
    if not lasting:
        q.survey_version, q.peak_count, q.reach = q.machine.past.version, 0, 0
    elif q.surveyed > 0:
        youngest = q.surveyed / WIDEST**2
    q.surveyed = oldest * (8 if lasting else 2)
    search(q, youngest,
           0 if endless else oldest * (YOUNGEST_SAMPLED if lasting else YOUNGEST_SAMPLED_AFRESH))
    q.machine.fault = fault  # the kernel need not exist at every age that was tried
