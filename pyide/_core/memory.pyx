"""An owner of C memory, which frees all of it at once."""

cimport cython
from libc.string cimport memcpy, memset

cdef extern from *:
    """
    #ifdef __SANITIZE_ADDRESS__ /* every request alone, so that an overrun is seen */
    #define PYIDE_BLOCK 0
    #else
    #define PYIDE_BLOCK 1000
    #endif
    """
    const size_t BLOCK "PYIDE_BLOCK"  # bytes, shared by small requests


@cython.final
cdef class Arena:
    def __cinit__(self):
        self.blocks.item_size = self.buffers.item_size = sizeof(void*)

    def __dealloc__(self):
        cdef int k
        for k in range(self.buffers.count):
            free((<Buffer**> self.buffers.data)[k].data)
        for k in range(self.blocks.count):
            free((<void**> self.blocks.data)[k])
        free(self.buffers.data)
        free(self.blocks.data)

    cdef void* take(self, size_t size) except NULL:
        cdef void* block
        cdef void** slot
        size = (size // 16 + 1) * 16 if BLOCK else max(size, <size_t> 1)
        if size <= self.spare:
            self.spare -= size
            self.next += size
            return memset(self.next - size, 0, size)
        block = malloc(BLOCK) if size < BLOCK else calloc(size, 1)  # calloc uses no thread's cache
        slot = <void**> append(&self.blocks) if block != NULL else NULL
        if slot == NULL:
            free(block)
            raise MemoryError(f"no room for {size} bytes")
        slot[0] = block
        if size < BLOCK:
            self.next, self.spare = <char*> block + size, BLOCK - size
            memset(block, 0, size)
        return block

    cdef double* doubles(self, size_t count) except NULL:
        return <double*> self.take(count * sizeof(double))

    cdef int* integers(self, size_t count) except NULL:
        return <int*> self.take(count * sizeof(int))

    cdef int* copy_integers(self, values) except NULL:
        cdef int* copy = self.integers(len(values))
        cdef int k
        for k, value in enumerate(values):
            copy[k] = value
        return copy

    cdef void* copy(self, array) except NULL:
        cdef bytes data = array.tobytes()
        return memcpy(self.take(len(data)), <const char*> data, len(data))

    cdef Buffer* buffer(self, size_t item_size) except NULL:
        cdef Buffer* buffer = <Buffer*> self.take(sizeof(Buffer))
        cdef Buffer** slot = <Buffer**> append(&self.buffers)
        if slot == NULL:
            raise MemoryError()
        slot[0] = buffer
        buffer.item_size = item_size
        return buffer
