# A function of a tape, evaluated on intervals. `machine.enclosures` mirrors the frame.

from pyide._core.intervals cimport Sampling
from pyide._core.tape cimport Interval, Machine


# Over a range of times on the provisional step. The range of each integral comes from the samples
# that were last noted of the function.
cdef void enclose_in_time(Machine* machine, int number, double first, double last,
                          Sampling* sampling, Interval* out) noexcept nogil


cdef struct Stretch:
    # A range of an integral's variable and of its age, and the registers that hold them.
    int variable, age
    Interval variables, ages


# A function under an integral, with all that is outside the integral as it is in the frame.
cdef void enclose_on_stretch(Machine* machine, int number, const Stretch* stretch,
                             Sampling* sampling, Interval* out) noexcept nogil
