from pyide._core.tape cimport Machine


cdef void serve_jumps(Machine* machine, int offset) noexcept nogil
