from pyide._core.history cimport History
from pyide._core.memory cimport Arena
from pyide._core.tape cimport Machine, Program


cdef class Evaluator:
    cdef Machine machine
    cdef Arena arena
    cdef Program program
    cdef History history
    cdef tuple inputs
    cdef public object interruption  # what Ctrl-C raised
    cdef readonly object raised  # what an input last raised

    cdef int check(self) except -1
