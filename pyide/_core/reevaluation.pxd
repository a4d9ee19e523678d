# A second, careful evaluation of a function: for results that are not finite, and for their errors.

from pyide._core.tape cimport Errors, Machine


cdef void mend_constants(Machine* machine) noexcept nogil
cdef void reevaluate(Machine* machine, int number, double* out) noexcept nogil

# Also bound the errors of each output.
cdef void evaluate_with_errors(Machine* machine, int number, double* out,
                               Errors* errors) noexcept nogil
