# The jumps of the sensitivities where a breakpoint moves with the parameters.
#
# A *motion* is a time and its derivatives by the parameters, one number a block. A *jet* of a
# quantity g is g and its derivatives by the parameters at a fixed time, one number a block; then
# dg/dt; and for second order, d2g/dt dp for each parameter, and d2g/dt2.

from pyide._core.dynamics cimport Layout, Problem


cdef void solve_motion(const Layout* layout, const double* jet, const double* threshold,
                       double* motion) noexcept nogil
cdef void follow(const Layout* layout, const double* jet, const double* motion,
                 double* out) noexcept nogil
cdef bint moves(const Layout* layout, const double* motion) noexcept nogil
cdef void board(Problem problem, const double* motion) noexcept nogil
cdef void alight(Problem problem, const double* motion) noexcept nogil
