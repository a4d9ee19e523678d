"""The right sides of the sensitivity equations, from one evaluation of the Jacobian."""

from libc.math cimport fabs, pow

from pyide._core.history cimport Step, coefficients, derivative, step_at
from pyide._core.vectors cimport evaluate_long, multiply_sparse


cdef class Product:
    """It never changes, so threads share it."""

    def __init__(self, int states, int parameters, ends, columns, sources, forcings):
        self.arena = Arena()
        self.states, self.parameters = states, parameters
        self.entry_count, self.source_count = len(columns), len(sources)
        self.forcing_count = len(forcings)
        self.ends = <const int*> self.arena.copy(ends)
        self.columns = <const int*> self.arena.copy(columns)
        self.sources = <const Source*> self.arena.copy(sources)
        self.forcings = <const int*> self.arena.copy(forcings)

    cdef size_t work_size(self) noexcept nogil:
        """The outputs of the rates function, then a pointer and a row for each source."""
        return (
            self.states + self.entry_count + self.forcing_count
            + <size_t> self.source_count * (2 + self.parameters)
        )

    cdef void apply(self, const Machine* machine, const double* state, double* work,
                    double* out) noexcept nogil:
        cdef int blocks = 1 + self.parameters, last = machine.past.steps.count - 1, k, p
        cdef const double* values = work + self.states
        cdef const double* forcings = values + self.entry_count
        cdef const double** rows = <const double**> (forcings + self.forcing_count)
        cdef double* row = <double*> (forcings + self.forcing_count + self.source_count)
        cdef const Source* source
        cdef const Step* step
        cdef const double* c
        cdef double theta
        for k in range(self.source_count):
            source = &self.sources[k]
            if source.site < 0:
                rows[k] = state + source.state * blocks + 1
                continue
            rows[k] = row + 1
            if source.run:
                # The read of the values has just found the step. If it was skipped, so is this.
                step = step_at(machine.past, min(machine.cursors[source.site].index, last))
                theta = machine.cursors[source.site].theta
                c = coefficients(step) + source.state * blocks
                if source.order == 0:
                    evaluate_long(row, c, machine.past.size, theta, source.run * blocks)
                for p in range(source.run * blocks if source.order else 0):
                    row[p] = derivative(c + p, machine.past.size, theta, source.order)
                    row[p] /= pow(step.width, source.order)
            row += blocks
        multiply_sparse(out + 1, blocks, self.states, self.ends, self.columns, values, rows,
                        self.parameters)
        for k in range(self.states):
            out[k * blocks] = work[k]
        for k in range(self.forcing_count):
            out[self.forcings[k]] += forcings[k]

    cdef void spread(self, const double* work, const double* amounts, double* out,
                     bint with_signs) noexcept nogil:
        """How far each rate moves if the outputs of the rates function move by `amounts`; without
        signs, a bound on that. `work` is as `apply` last left it."""
        cdef int blocks = 1 + self.parameters, entry = 0, i, p
        cdef const double* entries = amounts + self.states
        cdef double value
        cdef const double** rows = <const double**> (
            work + self.states + self.entry_count + self.forcing_count
        )
        for i in range(self.states):
            for p in range(blocks):
                out[i * blocks + p] = 0 if p else amounts[i]
            while entry < self.ends[i]:
                for p in range(self.parameters if fabs(entries[entry]) > 0 else 0):
                    value = rows[self.columns[entry]][p]
                    if fabs(value) > 0:
                        value = value if with_signs else fabs(value)
                        out[i * blocks + 1 + p] += entries[entry] * value
                entry += 1
        for i in range(self.forcing_count):
            out[self.forcings[i]] += entries[self.entry_count + i]
