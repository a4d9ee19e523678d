# How the time moves at which a condition is met with no speed, as when a tank runs empty.

from pyide._core.switches cimport Switches


cdef void find_tangent_motions(Switches switches, double* peaks) noexcept nogil
