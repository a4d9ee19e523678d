# LU factors of a sparse matrix that has no narrow band, on a pattern that holds all their fill.

from pyide._core.memory cimport Arena


cdef struct Sparse:
    int size
    Py_ssize_t* starts  # of each row, and the end of the last
    Py_ssize_t* diagonals
    int* columns  # rising along each row
    double* values
    double* row


# Each entry of the pattern, which is in compressed rows, becomes a square block of `count`.
cdef int make_sparse(Sparse* matrix, Arena arena, const int[::1] starts, const int[::1] columns,
                     int count) except -1
cdef double* sparse_entry(const Sparse* matrix, int i, int j) noexcept nogil
cdef void clear_sparse(Sparse* matrix) noexcept nogil
cdef bint factor_sparse(Sparse* matrix) noexcept nogil
cdef bint sparse_is_negative(const Sparse* matrix) noexcept nogil
cdef void substitute_sparse(const Sparse* matrix, double* x) noexcept nogil
