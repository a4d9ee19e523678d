"""Newton's matrix for collocation (Hairer and Wanner, Solving ODEs II, section IV.8).

While no lag or integral reaches into the step, the stages separate along the eigenvectors of the
method. Otherwise each stage depends on all the others through the step's polynomial, and the
whole matrix is used: the term that ZivariPiran 2009 leaves out after equation (2.32).
"""

cimport cython
from libc.math cimport fabs, isfinite, sqrt
from libc.string cimport memcpy

from pyide._core.band cimport make_band
from pyide._core.history cimport larger
from pyide._core.matrix cimport clear, entry, factor, is_negative, substitute
from pyide._core.sparse cimport make_sparse
from pyide._core.tape cimport STATE, Machine, poll, run
from pyide._core.vectors cimport inlined

cdef enum:
    UNCOUNTED_POWERS = 2  # of the Jacobian, in which a vector turns towards the fastest modes


cdef inline const int* integers(bytes data) noexcept:
    return <const int*> <const char*> data


@cython.final
cdef class Newton:
    """Its arrays are those of Pattern in compiler/sparsity.py, as bytes."""

    def __init__(self, Problem problem, int stages, bytes method, program, int instant, int memory,
                 bytes rows, bytes columns, bytes colours, bytes ends, bytes positions, fill):
        cdef int n = problem.layout.states, distance, k
        cdef Machine* machine = problem.machine
        memcpy(&self.method, <const char*> method, min(<size_t> len(method), sizeof(Collocation)))
        self.problem, self.method.stages = problem, stages
        self.instant_function, self.memory_function = instant, memory
        self.evaluator, self.direction = problem.evaluator_of_jacobian(program), problem.direction
        self.arrays = rows, columns, colours, ends, positions
        self.rows, self.columns, self.colours = integers(rows), integers(columns), integers(colours)
        self.ends, self.positions = integers(ends), integers(positions)
        self.entries, self.colour_count = len(rows) // sizeof(int), len(ends) // sizeof(int)
        for k in range(self.entries):
            distance = self.positions[self.rows[k]] - self.positions[self.columns[k]]
            self.width = max(self.width, abs(distance))
        self.instant = problem.arena.doubles(4 * self.entries + 2 * MOST * n)
        self.lumped, self.other = self.instant + self.entries, self.instant + 2 * self.entries
        self.work = self.instant + 4 * self.entries
        for k in range(1 + stages // 2):
            self.make(&self.parts[k], 2 if k else 1, fill)
        if machine.reads:
            self.memory = problem.arena.doubles(<size_t> stages * stages * self.entries)
            self.make(&self.whole, stages, fill)

    cdef int make(self, Matrix* matrix, int count, fill) except -1:
        if fill is not None:
            return make_sparse(&matrix.sparse, self.problem.arena, fill[0], fill[1], count)
        return make_band(&matrix.band, self.problem.arena, count * self.problem.layout.states,
                         count * (self.width + 1) - 1)

    cdef void differentiate(self, int function, double t, const double* state,
                            double* out) noexcept nogil:
        """One product a colour gives every entry. One that is not finite is left out."""
        cdef Machine* machine = &self.evaluator.machine
        cdef int colour, i
        cdef double value
        machine.frame[0] = t
        machine.arrays[<int> STATE] = state
        for colour in range(self.colour_count):
            for i in range(self.problem.layout.states):
                self.direction[i * self.problem.layout.blocks] = self.colours[i] == colour
            run(machine, function, self.work)
            for i in range(self.ends[colour - 1] if colour else 0, self.ends[colour]):
                value = self.work[self.rows[i]]
                out[i] = value if isfinite(value) else 0
            if colour % 64 == 63 and poll(self.problem.machine):
                break
        self.problem.machine.halted |= machine.halted

    cdef void linearise(self, double h, const double* stages, bint coupled) noexcept nogil:
        """`stages` holds the stage values, and the provisional step their polynomial."""
        cdef int count = self.method.stages, middle = count // 2, j, k
        cdef size_t size = self.problem.layout.size
        cdef double t = self.problem.t
        self.differentiate(self.instant_function, t + self.method.c[middle] * h,
                           stages + middle * size, self.instant)
        self.coupled = coupled and self.memory != NULL
        for k in range(count if self.coupled else 0):
            memcpy(self.evaluator.machine.basis, self.method.basis[k], sizeof(self.method.basis[k]))
            for j in range(count):
                self.differentiate(self.memory_function, t + self.method.c[j] * h,
                                   stages + j * size,
                                   self.memory + <size_t> (j * count + k) * self.entries)
        memcpy(self.lumped, self.instant, self.entries * sizeof(double))
        for k in range(count if self.coupled else 0):
            for j in range(self.entries):
                self.lumped[j] += self.memory[<size_t> (middle * count + k) * self.entries + j]

    cdef bint has_faded(self, double t, const double* state, double h,
                        const double* weights) noexcept nogil:
        """Whether a stiff entry of the Jacobian is much smaller here than in the matrices, or has
        changed its sign."""
        cdef double* basis = self.evaluator.machine.basis
        cdef double* memory = self.other + self.entries
        cdef int blocks = self.problem.layout.blocks, i, k
        cdef double old
        self.differentiate(self.instant_function, t, state, self.other)
        if self.coupled:
            for i in range(TERMS):
                basis[i] = 0
                for k in range(self.method.stages):
                    basis[i] += self.method.basis[k][i]
            self.differentiate(self.memory_function, t, state, memory)
            for i in range(self.entries):
                self.other[i] += memory[i]
        for i in range(self.entries):
            old = fabs(self.lumped[i])
            if self.other[i] / self.lumped[i] < 0.25 and (  # a product could overflow
                h * old * weights[self.rows[i] * blocks] > weights[self.columns[i] * blocks]
            ):
                return True
        return False

    cdef bint refilter(self, double h) noexcept nogil:
        """Let `filter` use the Jacobian that `has_faded` saw. The stages then need a new one."""
        memcpy(self.lumped, self.other, self.entries * sizeof(double))
        return self.factor_real(h)

    cdef bint outruns_growth(self, double h) noexcept nogil:
        """Whether the step is so long that it would damp a mode which in truth grows, and so hold
        the solution on a branch that has turned unstable. One such mode makes the determinant of
        the real factor negative. States that are exactly at rest stay so, however unstable, and
        are left out."""
        cdef double* lumped = self.lumped
        cdef double* moving = self.other + self.entries
        cdef bint negative
        cdef int k
        if not is_negative(&self.parts[0]):
            return False
        for k in range(self.entries):
            moving[k] = lumped[k] * (
                self.problem.slope[self.rows[k] * self.problem.layout.blocks] != 0
            )
        self.lumped = moving
        negative = not self.factor_real(h) or is_negative(&self.parts[0])
        self.lumped = lumped
        return negative or not self.factor_real(h)

    cdef bint factor_real(self, double h) noexcept nogil:
        self.assemble(&self.parts[0], 0, 1, h)
        return factor(&self.parts[0])

    cdef void assemble(self, Matrix* matrix, int first, int count, double h) noexcept nogil:
        """The matrix for `count` stages or eigenvectors from `first`, state by state."""
        cdef bint whole = matrix == &self.whole
        cdef const double* own = self.instant if whole else self.lumped
        cdef Matrix target = matrix[0]  # a copy, whose sizes stay in registers
        cdef int n = self.problem.layout.states, entries = self.entries, i, j, k, row, column
        cdef double value
        clear(matrix)
        for j in range(count):
            for k in range(count):
                value = (
                    self.method.inverse[j][k] if whole
                    else self.method.diagonal[first + j][first + k]
                ) / h
                for i in range(n):
                    entry(&target, i * count + j, i * count + k)[0] = value
        for i in range(entries):
            row = self.positions[self.rows[i]] * count
            column = self.positions[self.columns[i]] * count
            for j in range(count):
                entry(&target, row + j, column + j)[0] -= own[i]
            for k in range(count if whole else 0):
                for j in range(count):
                    entry(&target, row + j, column + k)[0] -= (
                        self.memory[<size_t> (j * count + k) * entries + i]
                    )

    cdef bint factorise(self, double h) noexcept nogil:
        cdef int stages = self.method.stages, k
        cdef bint regular = True
        if self.coupled:
            self.assemble(&self.whole, 0, stages, h)
            regular = factor(&self.whole)
        else:
            for k in range(1, 1 + stages // 2):
                self.assemble(&self.parts[k], 2 * k - 1, 2, h)
                regular &= factor(&self.parts[k])
        return self.factor_real(h) and regular

    cdef void solve_in(self, const Matrix* matrix, int count, double* vectors,
                       size_t stride) noexcept nogil:
        """Solve for one block of `count` vectors that lie `stride` apart."""
        cdef int blocks = self.problem.layout.blocks, i, j
        for i in range(self.problem.layout.states):
            for j in range(count):
                self.work[self.positions[i] * count + j] = vectors[j * stride + i * blocks]
        substitute(matrix, self.work)
        for i in range(self.problem.layout.states):
            for j in range(count):
                vectors[j * stride + i * blocks] = self.work[self.positions[i] * count + j]

    cdef void solve_stages(self, double* residuals) noexcept nogil:
        """Residuals to corrections, in place. Every block of sensitivities has the same matrix."""
        cdef int stages = self.method.stages, block, k
        cdef size_t size = self.problem.layout.size
        if not self.coupled:
            mix(residuals, &self.method.backward[0][0], stages, residuals, size)
        for block in range(self.problem.layout.blocks):
            if self.coupled:
                self.solve_in(&self.whole, stages, residuals + block, size)
                continue
            self.solve_in(&self.parts[0], 1, residuals + block, size)
            for k in range(1, 1 + stages // 2):
                self.solve_in(&self.parts[k], 2, residuals + (2 * k - 1) * size + block, size)
        if not self.coupled:
            mix(residuals, &self.method.forward[0][0], stages, residuals, size)

    cdef void filter(self, double* vector) noexcept nogil:
        """A defect to the error that it causes: stiff components forget theirs."""
        cdef int block
        for block in range(self.problem.layout.blocks):
            self.solve_in(&self.parts[0], 1, vector + block, 0)

    cdef double spectral_radius(self, const double* weights) noexcept nogil:
        """Roughly: the mean growth of a vector under the Jacobian. Each state is measured against
        its tolerance, so that its unit does not matter."""
        cdef int n = self.problem.layout.states, blocks = self.problem.layout.blocks, i, power
        cdef double* x = self.work
        cdef double* y = self.work + n
        cdef double mean = 1, largest
        for i in range(n):
            x[i], y[i] = (1 + 0.7 * (i % 3) - 2.1 * (i % 2)) / weights[i * blocks], 0
        for power in range(UNCOUNTED_POWERS + 8):
            for i in range(self.entries):
                y[self.rows[i]] += self.lumped[i] * x[self.columns[i]]
            largest = 0
            for i in range(n):
                largest = larger(largest, fabs(y[i]) * weights[i * blocks])
            if largest == 0:
                return 0
            for i in range(n):
                x[i], y[i] = y[i] / largest, 0
            if power >= UNCOUNTED_POWERS:
                mean *= sqrt(sqrt(sqrt(largest)))
        return mean


cdef inline inlined mix_stages(double* out, const double* matrix, const double* vectors,
                               size_t size, int stages) noexcept nogil:
    cdef double[MOST] old
    cdef double total
    cdef size_t i
    cdef int j, k
    for i in range(size):
        for k in range(stages):
            old[k] = vectors[k * size + i]
        for j in range(stages):
            total = matrix[j * MOST] * old[0]
            for k in range(1, stages):
                total += matrix[j * MOST + k] * old[k]
            out[j * size + i] = total


cdef void mix(double* out, const double* matrix, int stages, const double* vectors,
              size_t size) noexcept nogil:
    if stages == MOST:  # a constant, so that the loops unroll
        mix_stages(out, matrix, vectors, size, MOST)
    else:
        mix_stages(out, matrix, vectors, size, 3)
