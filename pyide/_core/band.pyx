"""Linear systems for implicit steps. A dense matrix is a band of full width."""

from cpython.pycapsule cimport PyCapsule_GetName, PyCapsule_GetPointer
from libc.math cimport fabs
from libc.string cimport memset

from pyide._core.vectors cimport inlined

ctypedef void (*Dgbtrf)(int*, int*, int*, int*, double*, int*, int*, int*) noexcept nogil

cdef enum:
    WIDE = 48  # for less, calling LAPACK column by column costs more than the arithmetic


cdef int make_band(Band* band, Arena arena, int size, int width) except -1:
    width = min(width, max(size - 1, 0))
    band[0] = Band(size, width, 3 * width + 1, NULL, arena.integers(size), NULL)
    band.values = arena.doubles(<size_t> size * band.rows)
    if width >= WIDE:
        from scipy.linalg import cython_lapack  # here, since most jobs never need SciPy
        capsule = cython_lapack.__pyx_capi__["dgbtrf"]
        band.lapack = PyCapsule_GetPointer(capsule, PyCapsule_GetName(capsule))
    return 0


cdef void clear_band(Band* band) noexcept nogil:
    memset(band.values, 0, <size_t> band.size * band.rows * sizeof(double))


cdef inline bint outweighs_diagonal(const Band* band, int width, int j, int i) noexcept nogil:
    """Whether row i is worth swapping with row j. The test does not depend on the units of the
    states. And a state that drives others, but is not driven by them, takes none of their rounding:
    one that is zero stays so."""
    return not (
        fabs(entry(band, width, j, j)[0] * entry(band, width, i, i)[0])
        > fabs(entry(band, width, i, j)[0] * entry(band, width, j, i)[0])
    )


cdef inline inlined eliminate(Band* band, int n, int width, bint* regular) noexcept nogil:
    cdef int reach = n - 1 if width == n - 1 else 0, i, j, k, below, pivot
    cdef double* column
    cdef double* other
    cdef double scale
    for j in range(n):
        column, below, pivot = entry(band, width, j, j), min(width, n - 1 - j), 0
        for i in range(1, below + 1):
            if fabs(column[i]) > (fabs(column[pivot]) if pivot else 0):
                if outweighs_diagonal(band, width, j, j + i):
                    pivot = i
        if not fabs(column[pivot]) > 0:
            regular[0] = False
            return
        band.pivots[j] = j + pivot + 1
        if width < n - 1:
            reach = max(reach, min(j + pivot + width, n - 1))
        column[0], column[pivot] = column[pivot], column[0]
        scale = 1 / column[0]
        for i in range(1, below + 1):
            column[i] *= scale
        for k in range(j + 1, reach + 1):
            other = entry(band, width, j, k)
            other[0], other[pivot] = other[pivot], other[0]
            scale = other[0]
            if scale != 0:
                for i in range(1, below + 1):
                    other[i] -= scale * column[i]


cdef bint factor_band(Band* band) noexcept nogil:
    """Gaussian elimination with pivoting. False if the matrix is singular."""
    cdef int n = band.size, dense = band.size * (band.width == band.size - 1), info = 0
    cdef bint regular = True
    if band.lapack != NULL:
        (<Dgbtrf> band.lapack)(
            &n, &n, &band.width, &band.width, band.values, &band.rows, band.pivots, &info
        )
        return info == 0
    # Constants, so that the loops unroll for the real and complex matrices of 2 or 3 states.
    if dense == 2:
        eliminate(band, 2, 1, &regular)
    elif dense == 3:
        eliminate(band, 3, 2, &regular)
    elif dense == 4:
        eliminate(band, 4, 3, &regular)
    elif dense == 6:
        eliminate(band, 6, 5, &regular)
    else:
        eliminate(band, n, band.width, &regular)
    return regular


cdef bint band_is_negative(const Band* band) noexcept nogil:
    cdef bint negative = False
    cdef int j
    for j in range(band.size):
        negative ^= (band_entry(band, j, j)[0] < 0) != (band.pivots[j] != j + 1)
    return negative


cdef inline inlined substitute(const Band* band, int n, int width, double* x) noexcept nogil:
    cdef int i, j, pivot
    cdef const double* column
    cdef double value
    for j in range(n - 1):
        column, pivot = entry(band, width, j, j), band.pivots[j] - 1
        value = x[pivot]
        x[pivot], x[j] = x[j], value
        for i in range(1, min(width, n - 1 - j) + 1):
            x[j + i] -= value * column[i]
    for j in range(n - 1, -1, -1):
        column = entry(band, width, j, j)
        x[j] = value = x[j] / column[0]
        for i in range(1, min(2 * width, j) + 1):
            x[j - i] -= value * column[-i]


cdef void substitute_band(const Band* band, double* x) noexcept nogil:
    """Solve with the factors, in place."""
    cdef int dense = band.size * (band.width == band.size - 1)
    if dense == 2:
        substitute(band, 2, 1, x)
    elif dense == 3:
        substitute(band, 3, 2, x)
    elif dense == 4:
        substitute(band, 4, 3, x)
    elif dense == 6:
        substitute(band, 6, 5, x)
    else:
        substitute(band, band.size, band.width, x)
