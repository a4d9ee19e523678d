# The functions of the model language that the C library lacks, or lacks in a form safe for threads.

cdef enum:
    HIGHEST_SHAPE_ORDER = 3  # of a derivative of gammainc; it needs the polygamma of one order less


cdef double lgamma(double x) noexcept nogil
cdef double polygamma(int order, double x) noexcept nogil
cpdef double gammainc(double a, double x, int order) noexcept nogil
