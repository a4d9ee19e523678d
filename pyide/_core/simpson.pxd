from pyide._core.quadrature cimport Quadrature


cdef bint integrate_evenly(Quadrature* q, double low, double high) noexcept nogil
