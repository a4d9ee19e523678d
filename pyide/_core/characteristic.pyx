# distutils: define_macros=CYTHON_CCOMPLEX=0
"""The characteristic matrix of the linearised equations: its coefficients, and its pivots.

The elimination has no pivoting, so that each pivot is an analytic function of the rate lambda. No
result depends on the units of the states, since scaling them leaves the pivots as they are.
"""

cimport cython
from libc.math cimport INFINITY, cos, exp, expm1, fabs, isfinite, sin, sqrt
from libc.string cimport memcpy, memset

from pyide._core.history cimport larger, resolution, smaller
from pyide._core.tape cimport CURVATURE, STATE, Machine, Program, poll, run

cdef enum:
    YOUNGEST = 0  # the layout of `supplied`, as in compiler/linearisation.py
    OLDEST = 1
    FIRST_DIRECTION = 2
    CELLS = 128  # at most, for the ages of all kernels
    FEW_CELLS = 3  # for a first look

cdef double EVEN = 0.002  # of a kernel's mass, that may lie in the wrong part of a cell
cdef double COARSE_MARGIN = 4  # on the mass in few cells, within which a kernel may change sign
cdef double DIVISION = 0.4472  # of a cell; not a half, about which a kernel may be symmetric


cdef Coefficients coefficients_from(Arena arena, part) except *:
    function, rows, slots, terms, colours, ends = part
    return Coefficients(
        function, len(rows), len(colours), len(ends), <const int*> arena.copy(rows),
        <const int*> arena.copy(slots), <const int*> arena.copy(terms),
        <const int*> arena.copy(colours), <const int*> arena.copy(ends),
    )


cdef inline double complex polar(double size, double angle) noexcept nogil:
    return size * cos(angle) + 1j * (size * sin(angle))


cdef inline double complex reciprocal(double complex z) noexcept nogil:
    return z.conjugate() * (1 / (z.real * z.real + z.imag * z.imag))


cdef inline double complex mean_exponential(double complex rate, const Cell* cell) noexcept nogil:
    """The mean of exp(-rate*age) over a cell, with no cancellation in a narrow one."""
    cdef double youngest = cell.middle - cell.width / 2
    cdef double complex z = rate * cell.width
    cdef double complex half = polar(1, -z.imag / 2)
    cdef double complex fall = half * (-expm1(-z.real) * half - 2j * half.imag)  # 1 - exp(-z)
    return polar(exp(-rate.real * youngest), -rate.imag * youngest) * fall * reciprocal(z)


@cython.final
cdef class Linearisation:
    """What is known of the matrix before a solve. It never changes, so threads share it."""

    def __init__(self, point, kernel, lag_function, lags, orders, places, starts, columns, driven):
        cdef int i, p
        self.arena = Arena()
        self.point = coefficients_from(self.arena, point)
        self.kernel = coefficients_from(self.arena, kernel)
        self.lag_function, self.lags, self.terms = lag_function, lags, len(orders)
        self.orders, self.driven = self.arena.copy_integers(orders), driven
        self.places = <const int*> self.arena.copy(places)
        self.starts = <const int*> self.arena.copy(starts)
        self.columns = <const int*> self.arena.copy(columns)
        self.diagonals = self.arena.integers(len(places))
        self.operations = len(columns) + self.point.entries
        for i in range(len(places)):
            for p in range(self.starts[i], self.starts[i + 1]):
                if self.columns[p] == i:
                    self.diagonals[i] = p
                    self.operations += (self.starts[i + 1] - 1.0 - p) ** 2


@cython.final
cdef class Characteristic:
    def __init__(self, Problem problem, Program program, Linearisation form):
        cdef int n = problem.layout.states, i
        cdef int count = form.point.entries + form.lags
        cdef int reads = max(form.point.width, form.kernel.width) - n
        cdef Arena arena = problem.arena
        self.problem, self.form, self.states = problem, form, n
        self.evaluator, self.direction = problem.evaluator_of_jacobian(program), problem.direction
        self.values = arena.doubles(2 * count + 2 * n + FIRST_DIRECTION + reads)
        self.earlier, self.weights = self.values + count, self.values + 2 * count
        self.product, self.supplied = self.weights + n, self.weights + 2 * n
        for i in range(n):
            self.weights[i] = 1
        self.factors = <double complex*> arena.doubles(
            2 * (<size_t> form.starts[n] + n + form.terms)
        )
        self.row = self.factors + form.starts[n]
        self.multipliers = self.row + n
        if form.kernel.entries:
            self.cells = <Cell*> arena.take(CELLS * sizeof(Cell))
            self.scales = arena.doubles(<size_t> (CELLS + 1) * form.kernel.entries)
            self.masses = self.scales + form.kernel.entries
        self.evaluator.machine.arrays[<int> CURVATURE] = self.supplied

    cdef void differentiate(self, const Coefficients* part, double* out) noexcept nogil:
        """One product a colour gives every entry. One that is not finite is left out."""
        cdef Machine* machine = &self.evaluator.machine
        cdef int n = self.states, blocks = self.problem.layout.blocks, colour, i
        cdef double value
        for colour in range(part.colour_count):
            for i in range(n):
                self.direction[i * blocks] = part.colours[i] == colour
            for i in range(n, part.width):
                self.supplied[FIRST_DIRECTION + i - n] = part.colours[i] == colour
            run(machine, part.function, self.product)
            for i in range(part.ends[colour - 1] if colour else 0, part.ends[colour]):
                value = self.product[part.rows[i]]
                out[i] = value if isfinite(value) else 0
            if colour % 64 == 63 and poll(self.problem.machine):
                break
        self.problem.machine.halted |= machine.halted
        self.work += 1 + part.colour_count / 4.0

    cdef void linearise(self, double t, const double* state) noexcept nogil:
        """Find the coefficients at a point of the provisional step."""
        cdef const Coefficients* point = &self.form.point
        cdef Machine* machine = &self.evaluator.machine
        cdef double* lags = self.values + point.entries
        cdef int i
        machine.frame[0] = t
        machine.arrays[<int> STATE] = state
        self.differentiate(point, self.values)
        if self.form.lags:
            run(machine, self.form.lag_function, lags)
            for i in range(self.form.lags):
                lags[i] = lags[i] if 0 < lags[i] <= 2 * (t - self.problem.start) else 0
            self.keep_lags_below(INFINITY)
        if self.form.kernel.entries:
            self.divide_kernels(FEW_CELLS)

    cdef void refine_kernels(self) noexcept nogil:
        """Each cell costs two integrals, so the many that a count needs wait for that need."""
        if self.coarse:
            self.divide_kernels(CELLS)

    cdef void keep_lags_below(self, double bound) noexcept nogil:
        """Leave out the terms of longer lags, and find the range of those that act."""
        cdef const Coefficients* point = &self.form.point
        cdef double lag
        cdef int i
        self.shortest_lag = self.longest_lag = 0
        for i in range(point.entries):
            lag = lags_of(self)[point.terms[i] - 1] if point.terms[i] and self.values[i] else 0
            if lag >= bound:
                self.values[i] = 0
            elif lag:
                self.shortest_lag = smaller(self.shortest_lag or lag, lag)
                self.longest_lag = larger(self.longest_lag, lag)

    cdef void weigh_cell(self, int cell, double youngest, double oldest) noexcept nogil:
        cdef int entries = self.form.kernel.entries, i
        cdef double* masses = self.masses + <size_t> cell * entries
        self.cells[cell] = Cell((youngest + oldest) / 2, oldest - youngest)
        # An age may round to below zero.
        self.supplied[<int> YOUNGEST] = youngest if youngest > 0 else -oldest
        self.supplied[<int> OLDEST] = oldest
        self.differentiate(&self.form.kernel, masses)
        for i in range(entries):
            self.scales[i] = larger(self.scales[i], fabs(masses[i]))

    cdef double unevenness(self, int first, int second) noexcept nogil:
        """The share of a kernel's mass by which the parts of a cell differ from an even spread."""
        cdef size_t entries = self.form.kernel.entries, i
        cdef double worst = 0, excess
        for i in range(entries):
            excess = (
                (1 - DIVISION) * self.masses[first * entries + i]
                - DIVISION * self.masses[second * entries + i]
            )
            if excess:
                worst = larger(worst, fabs(excess) / self.scales[i])
        return worst

    cdef void divide_kernels(self, int most) noexcept nogil:
        """Divide the ages until the kernels are about even in each cell, the most uneven first."""
        cdef double[CELLS] doubts  # the unevenness of the cell that each was split from
        cdef double oldest = self.evaluator.machine.frame[0] - self.problem.start
        cdef double finest = 16 * resolution(self.problem.past, self.problem.start + oldest)
        cdef double youngest, width
        cdef int worst = 0, new, k
        memset(self.scales, 0, self.form.kernel.entries * sizeof(double))
        self.weigh_cell(0, 0, oldest)
        self.cell_count, doubts[0] = 1, 1
        while self.cell_count < most and doubts[worst] > EVEN:
            new, width = self.cell_count, self.cells[worst].width
            youngest = larger(self.cells[worst].middle - width / 2, 0)
            self.weigh_cell(worst, youngest, youngest + DIVISION * width)
            self.weigh_cell(new, youngest + DIVISION * width, youngest + width)
            self.cell_count += 1
            doubts[worst] = doubts[new] = self.unevenness(worst, new) if width > finest else 0
            for k in range(self.cell_count):
                if doubts[k] > doubts[worst]:
                    worst = k
        self.coarse = most < CELLS and doubts[worst] > EVEN

    cdef double change(self) noexcept nogil:
        """The greatest relative change of a coefficient since `remember`; 1 if it is unknown."""
        cdef double worst = self.form.kernel.entries > 0, size
        cdef int i
        for i in range(self.form.point.entries + self.form.lags):
            size = larger(fabs(self.values[i]), fabs(self.earlier[i]))
            if fabs(self.values[i] - self.earlier[i]) > worst * size:
                worst = fabs(self.values[i] - self.earlier[i]) / size
        return worst

    cdef void remember(self) noexcept nogil:
        memcpy(self.earlier, self.values,
               (self.form.point.entries + self.form.lags) * sizeof(double))

    cdef bint is_dominant(self, double radius, bint neutral, double drift) noexcept nogil:
        """Whether the diagonal dominates, in suitable units, for every rate of the right half plane
        beyond this radius. No root lies there if so. It does if the comparison matrix, which has
        the least size of each diagonal entry less the greatest of all else, has positive pivots
        (Berman and Plemmons, Nonnegative Matrices, chapter 6). Without `neutral`, what reads a
        derivative is left out. Each coefficient is made worse by `drift` times its change since
        `remember`."""
        cdef const Coefficients* part = &self.form.point
        cdef const int* columns = self.form.columns
        cdef const int* starts = self.form.starts
        cdef const int* diagonals = self.form.diagonals
        cdef double* values = <double*> self.factors
        cdef double* row = <double*> self.row
        cdef double size
        cdef int n = self.states, i, k, p, q, _power
        if drift and self.cell_count:
            return False  # the change of a kernel is unknown
        self.work += 0.5
        memset(values, 0, starts[n] * sizeof(double))
        for i in range(n):
            row[i] = radius
        for i in range(part.entries):
            k = self.form.places[part.rows[i]]
            if part.terms[i] == 0 and part.slots[i] == diagonals[k]:
                size = self.values[i] + drift * fabs(self.values[i] - self.earlier[i])
                size *= self.weights[part.rows[i]]
                row[k] = radius - size if size > 0 else sqrt(radius * radius + size * size)
        for i in range(part.entries):
            k = self.form.places[part.rows[i]]
            if part.terms[i] or part.slots[i] != diagonals[k]:
                size = fabs(self.values[i]) + drift * fabs(self.values[i] - self.earlier[i])
                size *= self.weights[part.rows[i]]
                for _power in range(self.form.orders[part.terms[i]]):
                    size *= neutral * larger(row[k], radius)
                values[part.slots[i]] -= size
        part = &self.form.kernel
        for i in range(part.entries):
            size = 0
            for k in range(self.cell_count):
                size += fabs(self.masses[<size_t> k * part.entries + i])
            size *= COARSE_MARGIN if self.coarse else 1
            for _power in range(self.form.orders[part.terms[i]]):
                size *= neutral * larger(row[self.form.places[part.rows[i]]], radius)
            values[part.slots[i]] -= size * self.weights[part.rows[i]]
        for i in range(n):
            values[diagonals[i]] += row[i]

        for i in range(n):
            for p in range(starts[i], starts[i + 1]):
                row[columns[p]] = values[p]
            for p in range(starts[i], diagonals[i]):
                k = columns[p]
                size = row[k] / values[diagonals[k]]
                for q in range(diagonals[k] + 1, starts[k + 1] if size else 0):
                    row[columns[q]] -= size * values[q]
            for p in range(diagonals[i], starts[i + 1]):
                values[p] = row[columns[p]]
            if not row[i] > 0:
                return False
        return True

    cdef void find_pivots(self, double complex rate, const double* phases,
                          double complex* pivots) noexcept nogil:
        """The pivots at one rate. `phases` stands for its imaginary part times each lag."""
        cdef const Coefficients* part = &self.form.point
        cdef const int* columns = self.form.columns
        cdef const int* starts = self.form.starts
        cdef const int* diagonals = self.form.diagonals
        cdef double complex* values = self.factors
        cdef double complex* row = self.row
        cdef double complex multiple
        cdef int n = self.states, i, k, p, q, _power
        self.work += 1 + self.cell_count / 8.0
        for k in range(self.form.terms):
            self.multipliers[k] = 1
            if 0 < k <= self.form.lags:
                self.multipliers[k] = polar(exp(-rate.real * lags_of(self)[k - 1]), -phases[k - 1])
            for _power in range(self.form.orders[k]):
                self.multipliers[k] = self.multipliers[k] * rate
        memset(values, 0, starts[n] * sizeof(double complex))
        for i in range(n):
            values[diagonals[i]] = rate
        for i in range(part.entries):
            values[part.slots[i]] -= (
                self.multipliers[part.terms[i]] * (self.values[i] * self.weights[part.rows[i]])
            )
        part = &self.form.kernel
        for k in range(self.cell_count):
            multiple = mean_exponential(rate, &self.cells[k])
            for i in range(part.entries):
                values[part.slots[i]] -= multiple * self.multipliers[part.terms[i]] * (
                    self.masses[<size_t> k * part.entries + i] * self.weights[part.rows[i]]
                )

        for i in range(n):  # each diagonal keeps the reciprocal of its pivot
            for p in range(starts[i], starts[i + 1]):
                row[columns[p]] = values[p]
            for p in range(starts[i], diagonals[i]):
                k = columns[p]
                if row[k] != 0:
                    multiple = row[k] * values[diagonals[k]]
                    for q in range(diagonals[k] + 1, starts[k + 1]):
                        row[columns[q]] -= multiple * values[q]
            for p in range(diagonals[i] + 1, starts[i + 1]):
                values[p] = row[columns[p]]
            pivots[i], values[diagonals[i]] = row[i], reciprocal(row[i])
