"""Tableaux as the steppers read them."""

from pyide._core.history cimport TERMS


cdef class Formula:
    """A tableau in the form that the stepper reads. It never changes, so threads share it.

    Row `stages` of `a` is the solution, whose slope is the next stage; any later rows serve the
    dense output alone. `dense` has a row for each power of theta from 1. Each probe is a theta at
    which the defect is measured, and the factor from h times that defect to an error.
    """

    def __init__(self, a, c, stages, errors, dense, probes, order, error_order):
        self.arena = Arena()
        self.stages, self.total, self.estimates = stages, len(a), len(errors)
        self.order, self.degree, self.exponent = order, len(dense), 1.0 / (error_order + 1)
        self.c = self.arena.doubles(len(a))
        self.a = <Row*> self.arena.take(len(a) * sizeof(Row))
        for k, weights in enumerate(a):
            self.c[k], self.a[k] = c[k], self.row(weights)
        for k, weights in enumerate(errors):
            self.errors[k] = self.row(weights)
        used = [k for k in range(1, len(a)) if any([k < len(row) and row[k] for row in dense])]
        self.dense = Row(
            len(used), self.arena.copy_integers(used), self.arena.doubles(TERMS * len(used))
        )
        for j, k in enumerate(used):
            for power, weights in enumerate(dense, 1):
                self.dense.weights[j * TERMS + power] = weights[k] if k < len(weights) else 0
        self.probes = len(probes)
        for k, (theta, factor) in enumerate(probes):
            self.probe_points[k], self.probe_factors[k] = theta, factor

    cdef Row row(self, weights) except *:
        stages = [k for k, weight in enumerate(weights) if weight]
        cdef Row row = Row(
            len(stages), self.arena.copy_integers(stages), self.arena.doubles(len(stages))
        )
        for k, stage in enumerate(stages):
            row.weights[k] = weights[stage]
        return row
