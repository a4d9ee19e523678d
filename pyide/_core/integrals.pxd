from pyide._core.memory cimport Arena
from pyide._core.tape cimport Machine


cdef int prepare_integrals(Machine* machine, Arena arena, list sites) except -1
cdef void serve_integral(Machine* machine, int offset) noexcept nogil
