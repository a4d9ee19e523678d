# A matrix to be factored: a band, unless `sparse` has a size.

from pyide._core.band cimport (
    Band, band_entry, band_is_negative, clear_band, factor_band, substitute_band,
)
from pyide._core.sparse cimport (
    Sparse, clear_sparse, factor_sparse, sparse_entry, sparse_is_negative, substitute_sparse,
)


cdef struct Matrix:
    Band band
    Sparse sparse


cdef inline double* entry(const Matrix* m, int i, int j) noexcept nogil:
    return sparse_entry(&m.sparse, i, j) if m.sparse.size else band_entry(&m.band, i, j)


cdef inline void clear(Matrix* m) noexcept nogil:
    if m.sparse.size:
        clear_sparse(&m.sparse)
    else:
        clear_band(&m.band)


cdef inline bint factor(Matrix* m) noexcept nogil:
    """False if it is singular."""
    return factor_sparse(&m.sparse) if m.sparse.size else factor_band(&m.band)


cdef inline bint is_negative(const Matrix* m) noexcept nogil:
    """The sign of the determinant, from the factors."""
    return sparse_is_negative(&m.sparse) if m.sparse.size else band_is_negative(&m.band)


cdef inline void substitute(const Matrix* m, double* x) noexcept nogil:
    """Solve with the factors, in place."""
    if m.sparse.size:
        substitute_sparse(&m.sparse, x)
    else:
        substitute_band(&m.band, x)
