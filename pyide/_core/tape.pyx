"""Programs, and the interpreter that runs them where there is no machine code."""

from cpython.exc cimport PyErr_CheckSignals
from libc cimport math
from libc.math cimport NAN, fabs, isnan, sqrt

from pyide._core.special cimport gammainc, lgamma, polygamma

cdef extern from *:
    """
    #include <time.h>
    static double pyide_clock(void) {
        struct timespec now;
    #ifdef CLOCK_MONOTONIC_COARSE /* far cheaper, and fine enough */
        clock_gettime(CLOCK_MONOTONIC_COARSE, &now);
    #else
        timespec_get(&now, TIME_UTC);
    #endif
        return now.tv_sec + 1e-9 * now.tv_nsec;
    }
    """
    double clock "pyide_clock"() noexcept nogil

cdef double POLL_SECONDS = 0.1

FIRST_SERVICE = ARRAYS
FIRST_FUNCTION = ARRAYS + SERVICES
FUNCTION_NAMES = (
    "exp", "log", "log10", "erf", "gamma", "sin", "cos", "tan", "asin", "acos", "atan",
    "sinh", "cosh", "tanh", "asinh", "acosh", "atanh", "sign", "floor", "ceil",
    "lgamma", "digamma", "trigamma", "tetragamma", "erfc", "expm1", "log1p",
)


cdef void equip(Machine* machine) noexcept:
    """Fill the library, in the order of FUNCTION_NAMES."""
    machine.library[:] = [
        math.exp, math.log, math.log10, math.erf, math.tgamma,
        math.sin, math.cos, math.tan, math.asin, math.acos, math.atan,
        math.sinh, math.cosh, math.tanh, math.asinh, math.acosh, math.atanh,
        sign, math.floor, math.ceil, lgamma, digamma, trigamma, tetragamma,
        math.erfc, math.expm1, math.log1p,
    ]
    machine.power = math.pow
    machine.gammainc = incomplete_gamma


cdef double sign(double x) noexcept nogil:
    return 1 if x > 0 else -1 if x < 0 else x


cdef double digamma(double x) noexcept nogil:
    return polygamma(0, x)


cdef double trigamma(double x) noexcept nogil:
    return polygamma(1, x)


cdef double tetragamma(double x) noexcept nogil:
    return polygamma(2, x)


cdef double incomplete_gamma(double a, double x, int order) noexcept nogil:
    return gammainc(a, x, order)


cdef inline double ordered(double a, double b, double result) noexcept nogil:
    """Comparisons pass a NaN on, so that it cannot choose a branch unseen."""
    return NAN if isnan(a) or isnan(b) else result


cdef inline double operate(const Machine* machine, const Instruction* step) noexcept nogil:
    cdef const double* r = machine.frame
    cdef int code = step.code
    cdef double a = r[step.a]
    if code == MUL:
        return a * r[step.b]
    elif code == ADD:
        return a + r[step.b]
    elif code == SUB:
        return a - r[step.b]
    elif code == DIV:
        return a / r[step.b]
    elif code == NEG:
        return -a
    elif code == CALL:
        return machine.library[step.b](a)
    elif code == POW:
        return machine.power(a, r[step.b])
    elif code == SQRT:
        return sqrt(a)
    elif code == ABS:
        return fabs(a)
    elif code == NOT:
        return 1 - a
    elif code == SCALE:
        return 0 if a == 0 else a * r[step.b]
    elif code == CHOOSE:
        return ordered(a, a, r[step.c] if a == 0 else r[step.b])
    elif code == MIN:
        return ordered(a, r[step.b], a if a < r[step.b] else r[step.b])
    elif code == MAX:
        return ordered(a, r[step.b], a if a > r[step.b] else r[step.b])
    elif code == LESS:
        return ordered(a, r[step.b], a < r[step.b])
    elif code == LESS_EQUAL:
        return ordered(a, r[step.b], a <= r[step.b])
    elif code == GAMMAINC:
        return machine.gammainc(a, r[step.b], step.c)
    return ordered(a, r[step.b], a == r[step.b])


cdef double compute(const Machine* machine, const Instruction* step) noexcept nogil:
    """The result of an instruction that is arithmetic."""
    return operate(machine, step)


cdef void interpret(Machine* machine, const Function* function, double* out) noexcept nogil:
    cdef double* r = machine.frame
    cdef const Instruction* step = function.code
    cdef const Instruction* end = step + function.length
    while step < end:
        if step.code == LOAD:
            r[step.out] = machine.arrays[step.a][step.b]
        elif step.code == STORE:
            out[step.out] = r[step.a]
        elif step.code == SERVICE:
            machine.services[step.a](machine, step.b)
        elif step.code == ONLY_IF:
            step += r[step.a] != 1
        else:
            r[step.out] = operate(machine, step)
        step += 1


cdef bint long_is_finite(const double* vector, int size) noexcept nogil:
    return all_finite(vector, size)


cdef void look_for_signals(Machine* machine) noexcept with gil:
    """Apart from `poll`: a function that holds any Python object takes the GIL on every return."""
    try:
        PyErr_CheckSignals()
    except BaseException as interruption:
        (<object> machine.owner).interruption = interruption
        machine.halted = True


cdef bint poll(Machine* machine) noexcept nogil:
    """Whether to give up. Ten times a second this takes the GIL, to look for Ctrl-C."""
    cdef double now = clock()
    if fabs(now - machine.last_poll) > POLL_SECONDS and not machine.halted:
        if machine.last_poll != 0:
            look_for_signals(machine)
        machine.last_poll = now
    return machine.halted


cdef class Program:
    """Compiled functions. A program never changes, so threads share it."""

    def __init__(self, code, functions, addresses, pool, frame, reads, integrals, engine):
        cdef const Instruction* start
        cdef Function* function
        cdef size_t address
        self.arena = Arena()
        self.pool = <const int*> self.arena.copy(pool)
        self.frame, self.registers = <const double*> self.arena.copy(frame), len(frame)
        self.reads, self.integrals, self.engine = reads, list(integrals), engine
        self.functions = <Function*> self.arena.take(len(functions) * sizeof(Function))
        start = <const Instruction*> self.arena.copy(code)
        for k, address in enumerate(addresses):
            function, source = &self.functions[k], functions[k]
            function.native, function.code = <Native> address, start
            function.length, function.outputs = len(source.code), source.outputs
            function.operands = <const Operand*> self.arena.copy_integers(
                [field for operand in source.operands for field in operand]
            )
            function.operand_count, function.first_range = len(source.operands), self.operand_count
            function.given = self.arena.copy_integers(source.given)
            function.given_count, function.fragile = len(source.given), source.fragile
            start += function.length
            self.operand_count += function.operand_count
