"""Finds the peaks of a kernel, which could otherwise lie unseen between the nodes of a panel."""

from libc.math cimport fabs, isfinite

from pyide._core.history cimport larger, smaller
from pyide._core.quadrature cimport PEAKS, Peak, place
from pyide._core.tape cimport Fault, run

cdef double FINE = 1.015  # ratio of neighbouring ages; a Gaussian shows 38 widths from its centre
cdef double COARSE = 1.5  # the same, below FINE_RANGE times the greatest age
cdef double FINE_RANGE = 1e-5
cdef double RANGE = 1e-13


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
        probe = (high - low) / 2
        while 2 * probe < age and not (
            height(q, age - probe, kernel) < top / 2 and height(q, age + probe, kernel) < top / 2
        ):
            probe *= 2
        return Peak(age, probe)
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
    return Peak(age, high - low)


cdef void remember(Quadrature* q, Peak peak) noexcept nogil:
    """Keep the sharpest peaks. Those of an oscillating kernel are seen by any panel."""
    cdef int k, widest = 0
    for k in range(q.peak_count):
        if fabs(q.peaks[k].age - peak.age) < smaller(q.peaks[k].width, peak.width):
            q.peaks[k].width = smaller(q.peaks[k].width, peak.width)
            return
        if q.peaks[k].width / q.peaks[k].age > q.peaks[widest].width / q.peaks[widest].age:
            widest = k
    if q.peak_count < PEAKS:
        q.peaks[q.peak_count] = peak
        q.peak_count += 1
    elif peak.width / peak.age < q.peaks[widest].width / q.peaks[widest].age:
        q.peaks[widest] = peak


cdef void survey(Quadrature* q, double oldest) noexcept nogil:
    """A convolution kernel is searched ahead of need, and again only when the ages outgrow that."""
    cdef int count = q.site.kernels, k
    cdef double* last = q.values + count
    cdef double* before = last + count
    cdef double* found = before + count
    cdef double age, previous = 0, earlier = 0, value
    cdef Fault fault = q.machine.fault
    if not isfinite(oldest):
        oldest = 1e6
    if not q.site.varying or oldest <= 0:
        return
    if q.site.convolution:
        if oldest <= q.surveyed:
            return
        age = q.surveyed / FINE**2 if q.surveyed > 0 else RANGE * oldest
        q.surveyed = 8 * oldest
    else:
        if q.survey_version == q.machine.past.version and oldest <= q.surveyed:
            return
        q.survey_version, q.peak_count = q.machine.past.version, 0
        age, q.surveyed = 1e-9 * oldest, 2 * oldest
    for k in range(count):
        last[k] = before[k] = -1
    while earlier < q.surveyed:
        height(q, age, 0)
        for k in range(count):
            found[k] = fabs(q.values[k]) * age
        for k in range(count):
            value = found[k]
            if before[k] >= 0 and last[k] > 1.000001 * smaller(before[k], value):
                if last[k] >= larger(before[k], value) and isfinite(last[k]):
                    remember(q, locate(q, k, earlier, previous, age))
            before[k], last[k] = last[k], value
        earlier, previous = previous, age
        age *= FINE if age > (FINE_RANGE if q.site.convolution else 1e-2) * oldest else COARSE
    q.machine.fault = fault  # the kernel need not exist at every age that was tried
