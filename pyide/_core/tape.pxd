# The contract between the compiler and the core.
#
# A program is a set of functions over one frame of registers; register 0 is the time. Each runs
# as machine code or in the interpreter. For the past, inputs and integrals it calls a service,
# with the offset of a site: a row of integers that says which registers to read and write.
# A service that cannot answer writes NaN and notes a fault, which matters only if the NaN does.

from cpython.object cimport PyObject
from libc.string cimport memcpy

from pyide._core.history cimport TERMS, Past, Step
from pyide._core.memory cimport Arena
from pyide._core.splines cimport Spline


cpdef enum Code:
    LOAD  # from array a, element b
    STORE  # register a to output `out`
    ADD
    SUB
    MUL
    DIV
    POW
    NEG
    SQRT
    ABS
    MIN
    MAX
    LESS
    LESS_EQUAL
    EQUAL
    NOT
    CHOOSE
    SCALE
    CALL  # function b of register a
    SERVICE  # service a at site b
    ONLY_IF  # skip the next instruction unless register a is 1
    GAMMAINC  # derivative c, by the shape, of P(register a, register b), which falls with a


cpdef enum Array:
    STATE
    SLOPE
    CURVATURE
    MODES


cpdef enum Service:
    READ
    PIECE
    SWITCH
    FAULT
    BASIS
    STEP_START
    INTEGRAL
    JUMPS


cpdef enum Kind:
    SIGN  # modes -1, 0 and 1
    KINK  # the same, where the expression is continuous
    FLOOR
    LAG  # the thresholds are the breakpoints
    KNOT  # the thresholds are the knots of input detail // 2, argument detail % 2


cpdef enum Fault:
    NO_FAULT
    NO_HISTORY
    FUTURE_READ
    OUTSIDE_INPUT
    INPUT_RAISED
    DIVERGENT_INTEGRAL
    UNRESOLVED_INTEGRAL
    FORGOTTEN
    WRONG_SLOPE  # these three are found by compiler/slopes.py
    REPELLING_SLOPE
    UNSTATED_SLOPE


cpdef enum Use:
    # What a nonlinear operation does with an operand, and what the detail then is.
    ARGUMENT  # of the library function with this number
    DIVISOR  # or the argument of a square root
    BASE  # the register of the exponent
    EXPONENT  # the register of the base
    GAMMAINC_ARGUMENT  # the register of the shape
    PAST_TIME  # the number of the read site
    INPUT_ARGUMENT  # the number of the input
    INTEGRAL_VALUE  # not an operand but a result, which has no enclosure but its samples


cdef enum:
    ARRAYS = 4
    SERVICES = 8
    SHORT_VECTOR = 16
    FUNCTIONS = 27


cdef struct Instruction:
    int code, out, a, b, c


cdef struct Operand:
    int slot  # its register
    int use, detail


cdef struct Range:
    double low, high


cdef struct Interval:
    double low, high
    double hidden  # by how much the function may differ from what samples show; see intervals.pxd


cdef struct Errors:
    double rounding  # of the arithmetic, and of the states
    double timing  # from the rounding of the time
    double tolerance  # from the error that the solution may have
    # What the rounding error might be. Unlike its bound it has a sign, so that the error of a term
    # that one rate gains and another loses cancels in their sum.
    double sample


cdef struct Number:
    # What a careful evaluation knows of a register; see reevaluation.pyx.
    bint beyond_range  # whether it has overflowed or underflowed, so that `logarithm` is its size
    double logarithm
    bint stand_in  # whether it is a zero that stands for a tiny number
    bint from_zero  # whether it derives from such a zero
    bint clamped  # whether it derives from an argument that was moved to the edge of a domain
    bint near_pole  # whether it derives from a divisor whose sign is in doubt
    Errors errors


cdef struct Run:
    int first, order, count  # neighbouring components, and which derivative of them


cdef struct ReadSite:
    int number
    int time, mode
    int out, size
    int runs, table  # offset of the Runs
    int direct  # whether it stands outside every integral
    int small  # whether each run is fewer than FEW values, or one first derivative


cdef struct PieceSite:
    int input
    int x, y, x_mode, y_mode  # y is -1 for one argument
    int x_order, y_order
    int out


cdef struct ScalarSite:
    int argument
    int kind, detail  # of a switch. FAULT: the fault and the state. BASIS: the mode and the order
    int snap  # whether a time that rounds to just before a breakpoint counts as after it
    int out


cdef struct CutSite:
    int kind, detail
    int slope, intercept  # of g in the variable; -1 if it is curved
    int in_kernel  # whether it stands in the kernel, and not in the signal


cdef struct IntegralSite:
    int number
    int lower, upper
    int variable, age  # the registers that the core sets before it calls a function below
    int out, size
    int integrand
    int kernel, kernels
    int signal, signals  # no signals: some integrand is not a kernel times a signal
    int pairs  # offset of (kernel, signal) for each integrand
    int singular  # whether an integrand, or a derivative, may be infinite at an end
    int varying  # whether any kernel varies with the variable
    int convolution  # whether the kernels depend on the age alone
    int lines, curves, cuts  # offset of the CutSites, straight ones first
    int curve_function  # stores g of each curved cut
    int captures, captured  # offset of the outer registers that the integrands read


cdef struct JumpSite:
    int lower, upper
    int variable, age, side, motion  # set by the core; motion has one register a block
    int lower_mode, upper_mode
    int out, size  # twice as many registers follow the outputs, for the summands
    int summand
    int curve_function
    int cut


cdef struct Cursor:
    # The step that a read site last used. It serves again for times in [low, high), as long as
    # the mode and the version of the past are the same.
    const Step* step
    double low, high, mode
    double theta  # of the last read
    int version, index
    bint provisional
    int leans  # whether it follows the stage during this step; -1 until that is decided


cdef struct Machine

ctypedef void (*Native)(double* frame, double* out, Machine* machine) noexcept nogil
ctypedef void (*Server)(Machine* machine, int site) noexcept nogil
ctypedef void (*Reevaluation)(Machine* machine, int number, double* out) noexcept nogil
ctypedef double (*Unary)(double) noexcept nogil
ctypedef double (*Binary)(double, double) noexcept nogil
ctypedef double (*BinaryDerivative)(double, double, int order) noexcept nogil


cdef struct Function:
    Native native  # or NULL
    const Instruction* code
    int length
    int outputs
    const Operand* operands  # of its nonlinear operations
    int operand_count
    int first_range  # of those operands, among the machine's
    const int* given  # the registers that an integrand takes from outside
    int given_count
    bint fragile  # whether a careful evaluation may mend a result that is not finite


cdef struct Machine:
    # Machine code reads these five as one table of pointers.
    const double* arrays[ARRAYS]
    Server[SERVICES] services
    Unary[FUNCTIONS] library
    Binary power
    BinaryDerivative gammainc

    double* frame
    int registers
    Interval* enclosures  # one for each register
    Number* numbers  # likewise
    bint enclosures_ready, numbers_ready  # whether those of the constants have been set
    Range* ranges  # of the operands, over the samples that have been noted
    Reevaluation reevaluate
    bint careful  # whether a constant has overflowed, so that no plain result can be trusted
    const Function* functions
    const int* pool
    Past* past
    const Spline* inputs
    PyObject* owner
    Cursor* cursors
    void* quadratures
    double rtol
    double* tolerances  # the widest absolute tolerance that each component has had
    double spacing  # if not 0, integrals take Simpson's rule with nodes this far apart
    bint finished  # whether the history is complete, so that nothing may be read past its end
    double[TERMS] basis  # the polynomial that BASIS evaluates
    double leeway  # by how much an argument may pass the time of an observation
    double lean_width  # lags shorter than this follow the stage; see `lean` in reads.pyx
    int reads

    bint touched  # whether the provisional step was read
    double shortest_lag  # among direct reads, or 0 once an integral has reached the current step
    Fault fault
    int fault_detail
    double fault_argument
    int flat_input  # a callable that was constant wherever it was sampled in a long step
    Range blind_spot  # the longest such step; empty if there was none
    bint halted  # by Ctrl-C, or for lack of memory
    double last_poll


cdef void equip(Machine* machine) noexcept
cdef double compute(const Machine* machine, const Instruction* step) noexcept nogil
cdef void interpret(Machine* machine, const Function* function, double* out) noexcept nogil
cdef bint long_is_finite(const double* vector, int size) noexcept nogil


cdef inline bint all_finite(const double* vector, int size) noexcept nogil:
    """A carry out of the exponent marks one that is not. Unlike a sum of doubles, this loop needs
    no order, so it runs on vector instructions."""
    cdef unsigned long long bits, found = 0
    cdef int i
    for i in range(size):
        memcpy(&bits, vector + i, sizeof(double))
        found |= (bits & 0x7FF0000000000000ULL) + 0x0010000000000000ULL
    return found >> 63 == 0


cdef inline bint sum_is_finite(const double* vector, int size) noexcept nogil:
    """Nearly the same, and far cheaper for the few outputs that most functions have."""
    cdef double total = 0
    cdef int i = 0
    if size > SHORT_VECTOR:
        return long_is_finite(vector, size)
    while i < size:
        total += vector[i]
        i += 1
    return total - total == 0


cdef inline void run_plainly(Machine* machine, int number, double* out) noexcept nogil:
    cdef const Function* function = &machine.functions[number]
    if function.native != NULL:
        function.native(machine.frame, out, machine)
    else:
        interpret(machine, function, out)


cdef inline void run(Machine* machine, int number, double* out) noexcept nogil:
    """Run a function, and again with care if a result is not finite."""
    cdef const Function* function = &machine.functions[number]
    run_plainly(machine, number, out)
    if function.fragile and (machine.careful or not sum_is_finite(out, function.outputs)):
        machine.reevaluate(machine, number, out)


cdef inline void note(Machine* machine, Fault fault, int detail, double argument) noexcept nogil:
    machine.fault = fault
    machine.fault_detail = detail
    machine.fault_argument = argument


cdef inline void note_blind_spot(Machine* machine, int flat_input, double start,
                                 double end) noexcept nogil:
    if end - start > machine.blind_spot.high - machine.blind_spot.low:
        machine.flat_input, machine.blind_spot = flat_input, Range(start, end)


cdef bint poll(Machine* machine) noexcept nogil


cdef class Program:
    cdef Arena arena
    cdef Function* functions
    cdef const int* pool
    cdef const double* frame  # with the constants in place
    cdef int registers, reads, operand_count
    cdef list integrals
    cdef readonly object engine  # owns the machine code
