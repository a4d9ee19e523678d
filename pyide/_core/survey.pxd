from pyide._core.quadrature cimport Quadrature


cdef void survey(Quadrature* q, double oldest) noexcept nogil
