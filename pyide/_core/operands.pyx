"""Whether the sampled ranges of a function's operands show that it is resolved."""

from pyide._core.history cimport Past, step_at
from pyide._core.intervals cimport (
    resolves_argument, resolves_base, resolves_divisor, resolves_exponent, resolves_gammainc,
)
from pyide._core.tape cimport (
    ARGUMENT, BASE, DIVISOR, EXPONENT, GAMMAINC_ARGUMENT, INPUT_ARGUMENT, INTEGRAL_VALUE,
    PAST_TIME, Interval, Operand,
)


cdef inline bint spans_few_steps(const Past* past, Interval times, int near) noexcept nogil:
    """`near` is a step that holds one of the times."""
    cdef int first = min(near, past.steps.count - 1), last = first
    while first > 0 and step_at(past, first).start > times.low and last - first < RESOLVED_STEPS:
        first -= 1
    while (last + 1 < past.steps.count and step_at(past, last + 1).start < times.high
           and last - first < RESOLVED_STEPS):
        last += 1
    return last - first < RESOLVED_STEPS


cdef inline bint resolves(const Machine* machine, const Sampling* sampling,
                          const Operand* operand, Interval x) noexcept nogil:
    if operand.use == PAST_TIME:
        return (
            x.high <= machine.past.start
            or spans_few_steps(machine.past, x, machine.cursors[operand.detail].index)
        )
    if operand.use == DIVISOR:
        return resolves_divisor(sampling, x)
    if operand.use == ARGUMENT:
        return resolves_argument(sampling, x, operand.detail)
    if operand.use == BASE:
        return resolves_base(sampling, x, machine.frame[operand.detail])
    if operand.use == EXPONENT:
        return resolves_exponent(sampling, x, machine.frame[operand.detail])
    if operand.use == GAMMAINC_ARGUMENT:
        return resolves_gammainc(sampling, x, machine.frame[operand.detail])
    if operand.use == INPUT_ARGUMENT:
        return sampling.input_samples == 0 or machine.inputs[operand.detail].function == NULL
    return False  # the value of an integral, whose samples do not tell what lies under it


cdef bint samples_resolve(const Machine* machine, int number,
                          const Sampling* sampling) noexcept nogil:
    cdef const Function* function = &machine.functions[number]
    cdef const Range* ranges = machine.ranges + function.first_range
    cdef int k
    for k in range(function.operand_count):
        if ranges[k].low < ranges[k].high or function.operands[k].use == INTEGRAL_VALUE:
            if not resolves(machine, sampling, &function.operands[k],
                            Interval(ranges[k].low, ranges[k].high, 0)):
                return False
    return True


cdef bint calls_python(const Machine* machine, int number) noexcept nogil:
    """Whether the function holds an input that is a Python callable, into which we cannot see."""
    cdef const Function* function = &machine.functions[number]
    cdef int k
    for k in range(function.operand_count):
        if function.operands[k].use == INPUT_ARGUMENT:
            if machine.inputs[function.operands[k].detail].function != NULL:
                return True
    return False
