from pyide._core.quadrature cimport Quadrature


# Adds the integral from -inf to `high` to the sums and masses.
cdef void integrate_infinite(Quadrature* q, double high) noexcept nogil
