# Who owns memory: an Arena for what has a fixed size, a Buffer for what grows.

cimport cython

cdef extern from "Python.h" nogil:  # these need no GIL, and tracemalloc sees them
    void* calloc "PyMem_RawCalloc"(size_t count, size_t size)
    void* malloc "PyMem_RawMalloc"(size_t size)
    void* realloc "PyMem_RawRealloc"(void* block, size_t size)
    void free "PyMem_RawFree"(void* block)


cdef struct Buffer:
    char* data  # its owner frees it
    size_t item_size
    int count
    int capacity


cdef inline void* item(const Buffer* buffer, int index) noexcept nogil:
    return buffer.data + buffer.item_size * index


cdef inline void* append(Buffer* buffer) noexcept nogil:
    """Room for one more item, or NULL. Pointers to older items become invalid."""
    cdef int capacity
    cdef void* data
    if buffer.count == buffer.capacity:
        capacity = buffer.capacity + buffer.capacity // 2 + 16
        data = realloc(buffer.data, buffer.item_size * capacity)
        if data == NULL:
            return NULL
        buffer.data = <char*> data
        buffer.capacity = capacity
    buffer.count += 1
    return item(buffer, buffer.count - 1)


@cython.final
cdef class Arena:
    cdef Buffer blocks
    cdef Buffer buffers
    cdef char* next
    cdef size_t spare

    # Each returns zeroed memory that lives as long as the arena.
    cdef void* take(self, size_t size) except NULL
    cdef double* doubles(self, size_t count) except NULL
    cdef int* integers(self, size_t count) except NULL
    cdef int* copy_integers(self, values) except NULL
    cdef void* copy(self, array) except NULL
    cdef Buffer* buffer(self, size_t item_size) except NULL
