"""An expression graph reduced to its shape, in which millions of operations are quickly counted."""

from libc.stdint cimport uint64_t

from pyide._core.memory cimport calloc, free

cdef uint64_t GOLDEN = 0x9E3779B97F4A7C15ULL  # 2^64 over the golden ratio, for Fibonacci hashing


cdef struct Operation:
    int kind
    int left  # the number of an operand, or 0 for none
    int right
    int uses
    int visit  # the latest substitution that reached it
    int image  # what that substitution made of it


cdef class Tally:
    """Numbers distinct operations from 1 on, and raises OverflowError at more than `capacity`.

    A leaf states what it `uses`, as bits, and an operation uses what its operands do. One that uses
    nothing is a constant, and so has no operands to follow. A term that a zero switches off is
    dropped, as in the graph, once `zero` and the kinds `times` and `plus` have been set.
    """

    cdef Operation* operations
    cdef int* table  # open addressing
    cdef int* stack
    cdef int capacity, bits, visit
    cdef public int zero, times, plus
    cdef readonly int count
    cdef readonly long long visited  # operations reached by all substitutions

    def __cinit__(self, int capacity):
        self.capacity, self.bits = capacity, int(2 * capacity).bit_length()
        self.zero = self.times = self.plus = -1
        self.operations = <Operation*> calloc(capacity + 1, sizeof(Operation))
        self.table = <int*> calloc(<size_t> 1 << self.bits, sizeof(int))
        self.stack = <int*> calloc(capacity + 1, sizeof(int))
        if not (self.operations and self.table and self.stack):
            raise MemoryError

    def __dealloc__(self):
        free(self.operations)
        free(self.table)
        free(self.stack)

    def leaf(self, int kind, int uses):
        return self.number(kind, 0, 0, uses)

    def apply(self, int kind, operands):
        """Return the number of an operation. A longer list of operands is joined from the left."""
        cdef int result = self.checked(operands[0])
        if len(operands) == 1:
            return self.join(kind, result, 0)
        for operand in operands[1:]:
            result = self.join(kind, result, self.checked(operand))
        return result

    def substitute(self, root, dict leaves, int mask):
        """Replace leaves under `root`, looking only inside what uses a bit of `mask`."""
        cdef Operation* operations = self.operations
        cdef Operation* top
        cdef int depth
        self.visit += 1
        operations[0].visit = self.visit
        for old, new in leaves.items():
            top = &operations[self.checked(old)]
            top.visit, top.image = self.visit, self.checked(new)
        self.stack[0] = self.checked(root)
        depth = operations[self.stack[0]].visit != self.visit
        while depth:
            top = &operations[self.stack[depth - 1]]
            if not (top.left and top.uses & mask):
                top.image = self.stack[depth - 1]
            elif operations[top.left].visit != self.visit:
                self.stack[depth], depth = top.left, depth + 1
                continue
            elif operations[top.right].visit != self.visit:
                self.stack[depth], depth = top.right, depth + 1
                continue
            else:
                top.image = self.join(
                    top.kind, operations[top.left].image, operations[top.right].image
                )
            top.visit, depth = self.visit, depth - 1
            self.visited += 1
        return operations[self.stack[0]].image

    cdef int checked(self, int number) except -1:
        if not 1 <= number <= self.count:
            raise IndexError(number)
        return number

    cdef int join(self, int kind, int left, int right) except -1:
        cdef int uses = self.operations[left].uses | self.operations[right].uses
        if left == self.zero or right == self.zero:
            if kind == self.times:
                return self.zero
            if kind == self.plus:
                return right if left == self.zero else left
        return self.number(kind, left, right, uses)

    cdef int number(self, int kind, int left, int right, int uses) except -1:
        cdef uint64_t key = ((<uint64_t> kind * GOLDEN + left) * GOLDEN + right) * GOLDEN
        cdef uint64_t slot = key >> (64 - self.bits)
        cdef Operation* other
        while self.table[slot]:
            other = &self.operations[self.table[slot]]
            if other.kind == kind and other.left == left and other.right == right:
                return self.table[slot]
            slot = (slot + 1) & ((<uint64_t> 1 << self.bits) - 1)
        if self.count == self.capacity:
            raise OverflowError
        self.count += 1
        self.operations[self.count] = Operation(kind, left, right, uses, 0, 0)
        self.table[slot] = self.count
        return self.count
