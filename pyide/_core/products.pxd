# The sensitivity equations S' = J S + df/dp as a sparse product, for many parameters.
#
# The rates function then stores f, the entries of J, and those of df/dp. A *source* is a row of S:
# of a state now, or of a delayed value.

from pyide._core.memory cimport Arena
from pyide._core.tape cimport Machine


cdef struct Source:
    int state
    int site  # of the read; -1 for the current state
    int order
    int run  # how many neighbours in one read start here; 0 inside such a run


cdef class Product:
    cdef Arena arena
    cdef int states, parameters, entry_count, source_count, forcing_count
    cdef const int* ends  # of each row of J among its entries
    cdef const int* columns  # the source that each entry multiplies
    cdef const Source* sources
    cdef const int* forcings  # the component of each entry of df/dp

    cdef size_t work_size(self) noexcept nogil
    cdef void apply(self, const Machine* machine, const double* state, double* work,
                    double* out) noexcept nogil
    cdef void spread(self, const double* work, const double* amounts, double* out,
                     bint with_signs) noexcept nogil
