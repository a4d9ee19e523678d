# A second, careful evaluation of a function: for results that are not finite, and for their errors.

from pyide._core.tape cimport Machine


cdef void mend_constants(Machine* machine) noexcept nogil
cdef void reevaluate(Machine* machine, int number, double* out) noexcept nogil

# Also bound the noise in each output: from rounding, and from the rounding of the time.
cdef void evaluate_with_noise(Machine* machine, int number, double* out, double* rounding,
                              double* timing) noexcept nogil
