# The characteristic matrix of the equations, linearised about one point of the solution.
# compiler/linearisation.py defines it, and numbers its terms.

cimport cython

from pyide._core.dynamics cimport Problem
from pyide._core.evaluator cimport Evaluator
from pyide._core.memory cimport Arena


cdef struct Coefficients:
    # As the class of this name in compiler/linearisation.py.
    int function, entries, width, colour_count
    const int* rows
    const int* slots
    const int* terms
    const int* colours
    const int* ends


cdef struct Cell:
    # A range of ages over which the kernels count as constant.
    double middle, width


@cython.final
cdef class Linearisation:
    cdef Arena arena
    cdef Coefficients point  # of the current state and of discrete lags
    cdef Coefficients kernel  # of what integrals read
    cdef int lag_function, lags, terms
    cdef const int* orders  # of the derivative that each term reads
    cdef const int* places  # of each state in the elimination
    cdef const int* starts  # of each row of the factors, and the end of the last
    cdef const int* columns
    cdef int* diagonals
    cdef double operations  # of one elimination
    cdef bint driven  # whether the coefficients may change while the solution does not


@cython.final
cdef class Characteristic:
    cdef Problem problem
    cdef Evaluator evaluator
    cdef Linearisation form
    cdef int states
    cdef double* values  # of the entries of form.point, and then of the lags
    cdef double* earlier  # the same, when `remember` was last called
    cdef double* weights  # for each state 1, or 0 if its equation is left out
    cdef double* direction
    cdef double* supplied  # a range of ages, and the direction of each read
    cdef double* product
    cdef Cell* cells
    cdef double* masses  # for each cell, the integral over it of each entry of form.kernel
    cdef double* scales  # of each entry of form.kernel
    cdef int cell_count
    cdef bint coarse  # whether the cells are too few for the kernels to be even in each
    cdef double shortest_lag, longest_lag  # of those that act; 0 if none does
    cdef double complex* factors
    cdef double complex* row
    cdef double complex* multipliers  # of each term
    cdef double work  # so far, in evaluations of the matrix

    cdef void differentiate(self, const Coefficients* part, double* out) noexcept nogil
    cdef void linearise(self, double t, const double* state) noexcept nogil
    cdef void keep_lags_below(self, double bound) noexcept nogil
    cdef void weigh_cell(self, int cell, double youngest, double oldest) noexcept nogil
    cdef void divide_kernels(self, int most) noexcept nogil
    cdef void refine_kernels(self) noexcept nogil
    cdef double unevenness(self, int first, int second) noexcept nogil
    cdef double change(self) noexcept nogil
    cdef void remember(self) noexcept nogil
    cdef bint is_dominant(self, double radius, bint neutral, double drift) noexcept nogil
    cdef void find_pivots(self, double complex rate, const double* phases,
                          double complex* pivots) noexcept nogil


cdef inline const double* lags_of(Characteristic matrix) noexcept nogil:
    return matrix.values + matrix.form.point.entries
