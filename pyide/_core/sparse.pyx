"""Sparse elimination without pivoting, so that its pattern is known beforehand.

That is safe in Newton's method: a poor factor only slows the iteration, which shortens the step,
and a short step makes the diagonal dominant.
"""

from libc.math cimport fabs
from libc.string cimport memset


cdef int make_sparse(Sparse* matrix, Arena arena, const int[::1] starts, const int[::1] columns,
                     int count) except -1:
    cdef int size = (starts.shape[0] - 1) * count, i, block, j
    cdef Py_ssize_t total = columns.shape[0] * count * count, p = 0
    matrix.size, matrix.row, matrix.values = size, arena.doubles(size), arena.doubles(total)
    matrix.starts = <Py_ssize_t*> arena.take((2 * size + 1) * sizeof(Py_ssize_t))
    matrix.diagonals, matrix.columns = matrix.starts + size + 1, arena.integers(total)
    for i in range(size):
        for block in range(starts[i // count], starts[i // count + 1]):
            for j in range(columns[block] * count, (columns[block] + 1) * count):
                if j == i:
                    matrix.diagonals[i] = p
                matrix.columns[p] = j
                p += 1
        matrix.starts[i + 1] = p
    return 0


cdef double* sparse_entry(const Sparse* matrix, int i, int j) noexcept nogil:
    cdef Py_ssize_t low = matrix.starts[i], high = matrix.starts[i + 1] - 1, middle
    while low < high:
        middle = (low + high) // 2
        if matrix.columns[middle] < j:
            low = middle + 1
        else:
            high = middle
    return matrix.values + low


cdef void clear_sparse(Sparse* matrix) noexcept nogil:
    memset(matrix.values, 0, matrix.starts[matrix.size] * sizeof(double))


cdef bint factor_sparse(Sparse* matrix) noexcept nogil:
    """Row by row, each spread out in full while earlier rows are taken from it."""
    cdef const int* columns = matrix.columns
    cdef double* values = matrix.values
    cdef double* row = matrix.row
    cdef double multiple
    cdef Py_ssize_t p, q
    cdef int i, k
    for i in range(matrix.size):
        for p in range(matrix.starts[i], matrix.starts[i + 1]):
            row[columns[p]] = values[p]
        for p in range(matrix.starts[i], matrix.diagonals[i]):
            k = columns[p]
            row[k] = multiple = row[k] / values[matrix.diagonals[k]]
            if multiple != 0:
                for q in range(matrix.diagonals[k] + 1, matrix.starts[k + 1]):
                    row[columns[q]] -= multiple * values[q]
        for p in range(matrix.starts[i], matrix.starts[i + 1]):
            values[p] = row[columns[p]]
        if not fabs(row[i]) > 0:
            return False
    return True


cdef bint sparse_is_negative(const Sparse* matrix) noexcept nogil:
    cdef bint negative = False
    cdef int i
    for i in range(matrix.size):
        negative ^= matrix.values[matrix.diagonals[i]] < 0
    return negative


cdef void substitute_sparse(const Sparse* matrix, double* x) noexcept nogil:
    cdef double total
    cdef Py_ssize_t p
    cdef int i
    for i in range(matrix.size):
        total = x[i]
        for p in range(matrix.starts[i], matrix.diagonals[i]):
            total -= matrix.values[p] * x[matrix.columns[p]]
        x[i] = total
    for i in range(matrix.size - 1, -1, -1):
        total = x[i]
        for p in range(matrix.diagonals[i] + 1, matrix.starts[i + 1]):
            total -= matrix.values[p] * x[matrix.columns[p]]
        x[i] = total / matrix.values[matrix.diagonals[i]]
