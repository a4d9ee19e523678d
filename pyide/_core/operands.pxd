# The cheap test of whether samples have resolved a function: see intervals.pxd for the word.
#
# Each time that the function is sampled, the operands of its nonlinear operations are noted. If
# the ranges of all are narrow enough, nothing can hide, and no interval arithmetic is needed. The
# sampled ranges are good enough for this, because each operand is itself built of operations that
# the test covers.

from libc.math cimport INFINITY

from pyide._core.history cimport larger, smaller
from pyide._core.intervals cimport Sampling
from pyide._core.tape cimport Function, Machine, Range

cdef enum:
    # The solver takes more steps than this to pass a pulse and to lengthen its steps again, so a
    # stretch of the past with no more holds nothing that samples would miss.
    RESOLVED_STEPS = 5


cdef inline void clear_operands(Machine* machine, int number) noexcept nogil:
    cdef const Function* function = &machine.functions[number]
    cdef int k
    for k in range(function.operand_count):
        machine.ranges[function.first_range + k] = Range(INFINITY, -INFINITY)


cdef inline void note_operands(Machine* machine, int number) noexcept nogil:
    """Call this when the function has just run. A value that is not a number is passed over."""
    cdef const Function* function = &machine.functions[number]
    cdef Range* ranges = machine.ranges + function.first_range
    cdef double value
    cdef int k
    for k in range(function.operand_count):
        value = machine.frame[function.operands[k].slot]
        ranges[k].low = smaller(value, ranges[k].low)
        ranges[k].high = larger(value, ranges[k].high)


cdef bint samples_resolve(const Machine* machine, int number,
                          const Sampling* sampling) noexcept nogil
cdef bint calls_python(const Machine* machine, int number) noexcept nogil
