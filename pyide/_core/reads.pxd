from pyide._core.tape cimport Machine, Server


cdef Server read_service() noexcept nogil
cdef void basis(Machine* machine, int offset) noexcept nogil
