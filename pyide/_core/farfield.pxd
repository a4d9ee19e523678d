from pyide._core.quadrature cimport Quadrature


cdef size_t block_size(int signals) noexcept nogil
cdef void integrate_far(Quadrature* q, double low, double high) noexcept nogil
