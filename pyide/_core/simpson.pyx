"""The quadrature of Boulier et al. 2018, section 3.1: Simpson's rule on the reference step, with
Newton's three-eighths rule where the number of intervals is odd.

Unlike the paper's, it is split at every cut, so a spline kernel costs no order.
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport ceil, fabs, isfinite

from pyide._core.history cimport larger, smaller
from pyide._core.quadrature cimport ALL_CUTS, straight_cut
from pyide._core.tape cimport poll, run

cdef double MOST_INTERVALS = 1e7


cdef inline double weight(long long node, long long intervals) noexcept nogil:
    """In units of the spacing. Newton's rule takes the last three intervals of an odd number."""
    cdef long long even = intervals - 3 * (intervals % 2)
    cdef double total = 0
    if node <= even and even > 0:
        total += (1 if node == 0 or node == even else 4 if node % 2 else 2) / 3.0
    if node >= even and even < intervals:
        total += 3 / 8.0 if node == even or node == intervals else 9 / 8.0
    return total


cdef void integrate_piece(Quadrature* q, double low, double high) noexcept nogil:
    cdef long long intervals = <long long> larger(ceil((high - low) / q.machine.spacing - 1e-6), 2)
    cdef double spacing = (high - low) / intervals, s
    cdef double margin = 16 * DBL_EPSILON * (fabs(low) + fabs(high) + fabs(q.top))
    cdef long long node
    cdef int k
    margin = smaller(margin, spacing / 2)  # the end nodes must see this piece's side of a cut
    for node in range(intervals + 1):
        s = larger(low + margin, smaller(low + node * spacing, high - margin))
        q.machine.frame[q.site.variable], q.machine.frame[q.site.age] = s, q.top - s
        run(q.machine, q.site.integrand, q.values)
        for k in range(q.site.size):
            q.sums[k] += spacing * weight(node, intervals) * q.values[k]
        if node % 4096 == 4095 and poll(q.machine):
            return


cdef bint integrate_evenly(Quadrature* q, double low, double high) noexcept nogil:
    """Set the sums. False if one is not finite, or the range is out of all proportion."""
    cdef double cut, total = 0
    cdef int k
    if high - low > MOST_INTERVALS * q.machine.spacing:
        return False
    for k in range(q.site.size):
        q.sums[k] = 0
    while high > low:
        cut = straight_cut(q, low, high, ALL_CUTS)
        integrate_piece(q, cut, high)
        high = cut
    for k in range(q.site.size):
        total += q.sums[k]
    return isfinite(total)
