"""The edges of a domain, where plain arithmetic gives NaN although the formula has a value.

A function whose result is not finite is run again here, slowly, with three changes.

- Numbers beyond the range of a double are carried as logarithms. So 1/(1 + exp(z)) has a
  derivative for any z, and a huge power times a tiny exponential has a value.
- Each number carries a bound on its error. A base that is negative by less than its error counts
  as zero. So a state that decays to zero may have a fractional power, but one that truly turns
  negative may not.
- A divisor that is exactly zero stands for a tiny positive number, as C does in 1/(1 + (K/C)^n).
  The result counts only if it does not depend on which tiny numbers are taken.
"""

from libc.float cimport DBL_EPSILON, DBL_MIN
from libc.math cimport (
    INFINITY, M_LN2, M_PI, NAN, copysign, exp, fabs, floor, isfinite, isinf, isnan, log, log1p, pow,
    sqrt,
)
from libc.string cimport memcpy

from pyide._core.history cimport coefficients, derivative, larger, provisional
from pyide._core.quadrature cimport Quadrature
from pyide._core.special cimport lgamma
from pyide._core.splines cimport Spline, evaluate_spline, knot_below
from pyide._core.tape cimport (
    ABS, ADD, CALL, CHOOSE, DIV, GAMMAINC, INTEGRAL, JUMPS, LOAD, MAX, MIN, MUL, NEG, ONLY_IF,
    PIECE, POW, READ, SCALE, SERVICE, SQRT, STATE, STORE, SUB, Cursor, Errors, Function,
    Instruction, IntegralSite, JumpSite, Number, PieceSite, ReadSite, Run, ScalarSite, Unary,
    compute,
)

from pyide._core.tape import FUNCTION_NAMES

# The global error of a state may be some multiples of its tolerances.
cdef double RTOL_MARGIN = 10, ATOL_MARGIN = 100
cdef double QUADRATURE_NOISE = 0.01  # of its tolerance: the usual error of a Gauss panel
cdef double TINY_LOGARITHM = -3000  # of a number that stands for zero
cdef int ERFC_TERMS = 9
cdef double SLOPE_NOISE = 10  # by which the derivative of a polynomial magnifies noise in its data
cdef double SECANT = 1e-8  # of an argument: the shortest step of a difference quotient
cdef double AGREEMENT = 1e-9  # of two results, in which logarithms have cost some digits
cdef unsigned long long MANTISSA = 0xFFFFFFFFFFFFFULL
cdef unsigned long long GOLDEN_MULTIPLIER = 0x9E3779B97F4A7C15ULL  # Knuth's, which mixes bits

cdef int EXP, EXPM1, LOG, LOG10, LOG1P, SINH, COSH, GAMMA, ERFC, ASIN, ACOS, ACOSH
EXP, EXPM1, LOG, LOG10, LOG1P, SINH, COSH, GAMMA, ERFC, ASIN, ACOS, ACOSH = [
    FUNCTION_NAMES.index(name)
    for name in "exp expm1 log log10 log1p sinh cosh gamma erfc asin acos acosh".split()
]


cdef struct Pass:
    Machine* machine
    bint second  # whether the numbers that stand for zeros are those of the second pass
    bint used_stand_in
    Errors* errors  # where those of the outputs go; or NULL


cdef void reevaluate(Machine* machine, int number, double* out) noexcept nogil:
    evaluate_with_errors(machine, number, out, NULL)


cdef void evaluate_with_errors(Machine* machine, int number, double* out,
                               Errors* errors) noexcept nogil:
    cdef const Function* function = &machine.functions[number]
    cdef Pass first = Pass(machine, False, False, errors)
    cdef Pass second = Pass(machine, True, False, NULL)
    cdef int k
    if not machine.numbers_ready:
        prepare(machine)
    for k in range(function.given_count):
        if is_normal(machine.frame[function.given[k]]):
            machine.numbers[function.given[k]] = plain(0, 0, resolution_of(
                machine.frame[function.given[k]]
            ))
    machine.numbers[0] = plain(0, DBL_EPSILON * fabs(machine.frame[0]), 0)
    interpret(&first, function, out)
    if first.used_stand_in:
        interpret(&second, function, out)


cdef void prepare(Machine* machine) noexcept nogil:
    """Work out again what depends on the parameters alone. Its rounding is no noise, since it is
    the same in every evaluation."""
    cdef Pass setup = Pass(machine, False, False, NULL)
    cdef const Function* function = &machine.functions[0]
    cdef Errors* errors
    cdef int k
    machine.numbers_ready = True
    interpret(&setup, function, NULL)
    for k in range(function.length):
        if function.code[k].code != SERVICE and function.code[k].code != ONLY_IF:
            errors = &machine.numbers[function.code[k].out].errors
            errors[0] = Errors(0, 0, total(errors[0]), 0)
            if machine.numbers[function.code[k].out].from_zero:  # a limit that no pass has checked
                machine.frame[function.code[k].out] = compute(machine, &function.code[k])
                machine.numbers[function.code[k].out] = plain(0, 0, 0)


cdef void mend_constants(Machine* machine) noexcept nogil:
    """A constant that has overflowed leaves no trace in a result: k^n/gamma(n) is merely 0."""
    cdef const Function* function = &machine.functions[0]
    cdef const Instruction* step
    cdef int k
    for k in range(function.length):
        step = &function.code[k]
        if step.code in (MUL, POW, CALL) and not is_normal(machine.frame[step.out]):
            if not machine.numbers_ready and is_normal(machine.frame[step.a]) and (
                step.code == CALL or is_normal(machine.frame[step.b])
            ):
                prepare(machine)
            machine.careful |= (
                machine.numbers[step.out].beyond_range and machine.numbers[step.out].logarithm > 0
            )


cdef inline bint is_normal(double x) noexcept nogil:
    return DBL_MIN <= fabs(x) < INFINITY


cdef inline double resolution_of(double x) noexcept nogil:
    return 16 * DBL_EPSILON * fabs(x)


cdef inline double scattered(double bound, double seed) noexcept nogil:
    """An error of at least half the bound, of either sign. Equal seeds give equal errors."""
    cdef unsigned long long bits
    memcpy(&bits, &seed, sizeof(double))
    bits = (bits & MANTISSA) * GOLDEN_MULTIPLIER
    bits = (bits ^ (bits >> 32)) * GOLDEN_MULTIPLIER  # or seeds a fixed distance apart would cancel
    return bound * (0.5 + ((bits >> 53) & 1023) / 2048.0) * (1 if bits >> 63 else -1)


cdef inline Number plain(double rounding, double timing, double tolerance) noexcept nogil:
    cdef Errors errors = Errors(rounding, timing, tolerance, scattered(rounding, rounding))
    return Number(False, 0, False, False, False, False, errors)


cdef inline double noise_in(Errors errors) noexcept nogil:
    return 16 * (errors.rounding + errors.timing)


cdef inline double total(Errors errors) noexcept nogil:
    return noise_in(errors) + errors.tolerance


cdef void interpret(Pass* run, const Function* function, double* out) noexcept nogil:
    cdef Machine* machine = run.machine
    cdef double* r = machine.frame
    cdef const Instruction* step = function.code
    cdef const Instruction* end = step + function.length
    while step < end:
        if step.code == LOAD:
            r[step.out] = machine.arrays[step.a][step.b]
            machine.numbers[step.out] = (
                of_state(machine, step.b, r[step.out], r[step.out]) if step.a == STATE
                else plain(0, 0, 0)
            )
        elif step.code == STORE:
            store(run, step.a, step.out, out)
        elif step.code == SERVICE:
            machine.services[step.a](machine, step.b)
            describe_service(machine, step.a, machine.pool + step.b)
        elif step.code == ONLY_IF:
            step += r[step.a] != 1
        else:
            operate(run, step)
        step += 1


cdef void store(const Pass* run, int slot, int position, double* out) noexcept nogil:
    cdef double value = run.machine.frame[slot]
    if not run.second:
        out[position] = value
    elif value != out[position] and not fabs(value - out[position]) <= AGREEMENT * fabs(value):
        out[position] = NAN
    if run.errors != NULL:
        run.errors[position] = run.machine.numbers[slot].errors


cdef Number of_state(const Machine* machine, int component, double value,
                     double size) noexcept nogil:
    cdef double tolerance = RTOL_MARGIN * machine.rtol * fabs(size)
    return plain(DBL_EPSILON * fabs(value), 0,
                 tolerance + ATOL_MARGIN * machine.tolerances[component])


cdef void describe_service(Machine* machine, int service, const int* row) noexcept nogil:
    """Give errors to what a service has just computed."""
    cdef const IntegralSite* site = <const IntegralSite*> row
    cdef const Quadrature* q
    cdef double recent, grain
    cdef int k
    if service == READ:
        describe_read(machine, <const ReadSite*> row)
    elif service == PIECE:
        describe_piece(machine, <const PieceSite*> row)
    elif service == INTEGRAL:
        q = <const Quadrature*> machine.quadratures + site.number
        # A singular kernel weighs the current step most, however short, and its times are rounded.
        recent = q.top - provisional(machine.past).start if q.steep else 0
        grain = DBL_EPSILON * fabs(q.top) / recent if recent > 0 else 0
        for k in range(site.size):
            machine.numbers[site.out + k] = plain(
                QUADRATURE_NOISE * q.tolerance * q.masses[k], grain * q.masses[k],
                RTOL_MARGIN * machine.rtol * q.masses[k],
            )
    elif service == JUMPS:
        for k in range((<const JumpSite*> row).size):
            machine.numbers[(<const JumpSite*> row).out + k] = plain(0, 0, 0)
    else:
        machine.numbers[(<const ScalarSite*> row).out] = plain(0, 0, 0)


cdef void describe_read(Machine* machine, const ReadSite* site) noexcept nogil:
    """The error of a stored value is relative to the size of its whole step."""
    cdef const Run* runs = <const Run*> (machine.pool + site.table)
    cdef const Cursor* cursor = &machine.cursors[site.number]
    cdef Errors time = machine.numbers[site.time].errors
    cdef Number* number
    cdef const double* c
    cdef double value, size, unit, width, slope
    cdef int slot = site.out, i, k
    for k in range(site.runs):
        for i in range(runs[k].first, runs[k].first + runs[k].count):
            value, number = machine.frame[slot], &machine.numbers[slot]
            number[0] = plain(0, 0, 0)
            slot += 1
            if isnan(value):
                continue
            c, width = coefficients(cursor.step) + i, cursor.step.width
            unit = pow(width, -runs[k].order)
            size = larger(fabs(c[0]), fabs(c[machine.past.size]))
            number[0] = of_state(machine, i, larger(size * unit, fabs(value)), size)
            number.errors.tolerance *= unit
            slope = derivative(
                c, machine.past.size, (machine.frame[site.time] - cursor.step.start) / width,
                runs[k].order + 1,
            )
            # The stages of the stored step had their own times rounded, which shows in its slope.
            slope = fabs(slope) * (SLOPE_NOISE if runs[k].order else 1)
            number.errors.timing = slope / width * unit * time.timing


cdef void describe_piece(Machine* machine, const PieceSite* site) noexcept nogil:
    """Where a spline passes through zero, it rounds as its values at the knots do."""
    cdef const Spline* spline = &machine.inputs[site.input]
    cdef const double* frame = machine.frame
    cdef double[2] x = [frame[site.x], frame[site.y] if site.y >= 0 else 0]
    cdef double[2] modes = [frame[site.x_mode], frame[site.y_mode] if site.y >= 0 else 0]
    cdef int[2] orders = [site.x_order + 1, site.y_order]
    cdef double size = fabs(frame[site.out]), slope = 0
    cdef int side
    if spline.function == NULL and isfinite(size):
        slope, orders[0] = fabs(evaluate_spline(spline, x, modes, orders)), site.x_order
        for side in range(2):
            x[0] = knot_below(&spline.axes[0], modes[0] + side)
            if isfinite(x[0]):
                size = larger(size, fabs(evaluate_spline(spline, x, modes, orders)))
    machine.numbers[site.out] = plain(4 * DBL_EPSILON * size, 0, 0)
    add_errors(&machine.numbers[site.out], &machine.numbers[site.x], slope)


cdef inline void add_errors(Number* result, const Number* operand, double slope) noexcept nogil:
    result.clamped |= operand.clamped
    result.near_pole |= operand.near_pole
    result.from_zero |= operand.from_zero
    if isfinite(slope) and slope != 0:
        result.errors.rounding += fabs(slope) * operand.errors.rounding
        result.errors.sample += slope * operand.errors.sample
        result.errors.timing += fabs(slope) * operand.errors.timing
        result.errors.tolerance += fabs(slope) * operand.errors.tolerance


cdef inline void add_curved_errors(Number* result, const Number* operand, double near_slope,
                                   double far_slope) noexcept nogil:
    """The slope across an operand's tolerance may be far from that across its noise."""
    cdef double tolerance = result.errors.tolerance
    add_errors(result, operand, near_slope)
    if isfinite(far_slope):
        result.errors.tolerance = tolerance + fabs(far_slope) * operand.errors.tolerance


cdef double logarithm_of(Pass* run, int slot) noexcept nogil:
    """Of the size of a register's number."""
    cdef const Number* number = &run.machine.numbers[slot]
    if number.stand_in and run.machine.frame[slot] == 0:
        run.used_stand_in = True
        return TINY_LOGARITHM * (1.5 + (slot * 0.618) % 1 if run.second else 1)
    if number.beyond_range and not is_normal(run.machine.frame[slot]):
        return number.logarithm
    return log(fabs(run.machine.frame[slot]))


cdef inline bint is_zero(Pass* run, int slot) noexcept nogil:
    return run.machine.frame[slot] == 0 and logarithm_of(run, slot) == -INFINITY


cdef void stand_in_for_zero(Pass* run, int slot) noexcept nogil:
    cdef Number* number = &run.machine.numbers[slot]
    if is_zero(run, slot) and not number.clamped:
        number.stand_in = number.from_zero = True


cdef inline double from_logarithm(Number* result, double logarithm, double sign) noexcept nogil:
    cdef double value = copysign(exp(logarithm), sign)
    result.beyond_range = isfinite(logarithm) and not is_normal(value)
    result.logarithm = logarithm
    return value


cdef inline bint is_extreme(const Machine* machine, int slot) noexcept nogil:
    cdef const Number* number = &machine.numbers[slot]
    return (number.beyond_range or number.stand_in) and not is_normal(machine.frame[slot])


cdef void operate(Pass* run, const Instruction* step) noexcept nogil:
    cdef Machine* machine = run.machine
    cdef double* r = machine.frame
    cdef Number result = plain(0, 0, 0)
    cdef double value = compute(machine, step)
    cdef int code = step.code
    if code == ADD or code == SUB:
        value = add(run, step, value, &result)
    elif code == MUL or code == SCALE or code == DIV:
        value = multiply(run, step, value, &result)
    elif code == POW or code == SQRT:
        value = power(run, step, value, &result)
    elif code == CALL:
        value = call(run, step, value, &result)
    elif code == GAMMAINC and -total(machine.numbers[step.b].errors) <= r[step.b] < 0:
        value = machine.gammainc(r[step.a], 0, step.c)
    elif code == GAMMAINC and fabs(value) < DBL_MIN and 0 < r[step.b] < r[step.a]:
        # The size of a derivative by the shape is not known, so no huge factor may meet it.
        result.beyond_range = True
        result.logarithm = NAN if step.c else log_of_gammainc(r[step.a], r[step.b])
    elif code == NEG or code == ABS:
        result = copied(run, step.a)
        result.errors.sample *= -1 if code == NEG or r[step.a] < 0 else 1
    elif code == CHOOSE:
        result = copied(run, step.c if r[step.a] == 0 else step.b)
    elif code == MIN or code == MAX:
        result = copied(run, step.a if value == r[step.a] else step.b)
    if code not in (CHOOSE, NEG, ABS, MIN, MAX) and isfinite(value):
        result.errors.rounding += DBL_EPSILON / 2 * fabs(value)
        result.errors.sample += scattered(
            DBL_EPSILON / 2 * value, r[step.a] if code == CALL else value
        )
    r[step.out], machine.numbers[step.out] = value, result


cdef Number copied(Pass* run, int slot) noexcept nogil:
    cdef Number number = run.machine.numbers[slot]
    if number.stand_in:
        number.stand_in = False
        from_logarithm(&number, logarithm_of(run, slot), 1)
    return number


cdef double add(Pass* run, const Instruction* step, double value, Number* result) noexcept nogil:
    cdef const Machine* machine = run.machine
    cdef double a = machine.frame[step.a], first, second, ratio
    cdef double b = machine.frame[step.b] * (1 if step.code == ADD else -1)
    add_errors(result, &machine.numbers[step.a], 1)
    add_errors(result, &machine.numbers[step.b], 1 if step.code == ADD else -1)
    if is_normal(value) or isnan(a) or isnan(b) or not (
        isinf(value) or is_extreme(machine, step.a) or is_extreme(machine, step.b)
    ):
        return value
    first, second = logarithm_of(run, step.a), logarithm_of(run, step.b)
    if not isfinite(larger(first, second)):
        return value
    ratio = exp(-fabs(first - second)) * copysign(1, a) * copysign(1, b)
    return from_logarithm(result, larger(first, second) + log1p(ratio), a if first > second else b)


cdef double multiply(Pass* run, const Instruction* step, double value,
                     Number* result) noexcept nogil:
    """Products and quotients."""
    cdef const Machine* machine = run.machine
    cdef const Number* second = &machine.numbers[step.b]
    cdef double a = machine.frame[step.a], b = machine.frame[step.b]
    cdef bint divides = step.code == DIV
    if divides:
        if is_zero(run, step.a) and is_zero(run, step.b):
            return NAN
        stand_in_for_zero(run, step.b)
        result.near_pole = fabs(b) <= total(second.errors)
    elif step.code == SCALE and (
        is_zero(run, step.a) or (a == 0 and isnan(b)) or (second.clamped and not isfinite(b))
    ):
        return 0  # beyond its domain a clamped root is flat, though its formula is steep there
    elif step.code == SCALE and not isfinite(b) and second.from_zero and (
        fabs(a) <= machine.numbers[step.a].errors.tolerance
    ):
        return 0  # a state has come to rest just on that edge, and its sensitivity with it
    add_errors(result, &machine.numbers[step.a], 1 / b if divides else b)
    add_errors(result, second, -value / b if divides else a)
    if isnan(a) or isnan(b) or (
        is_normal(value) and not is_extreme(machine, step.a) and not is_extreme(machine, step.b)
    ):
        return value
    if isnan(logarithm_of(run, step.a) + logarithm_of(run, step.b)) and isfinite(value):
        return value
    if result.from_zero and isnan(value) and (is_zero(run, step.a) or is_zero(run, step.b)):
        return NAN  # 0/0, whose zeros may be of any order
    return from_logarithm(
        result, logarithm_of(run, step.a) + (-1 if divides else 1) * logarithm_of(run, step.b),
        copysign(1, a) * copysign(1, b),
    )


cdef inline double power_slope(double base, double step, double exponent) noexcept nogil:
    """The slope of a secant, or of the tangent if the step is too short to tell them apart."""
    if step < SECANT * base:
        return exponent * pow(base, exponent - 1)
    return (pow(base + step, exponent) - pow(base, exponent)) / step


cdef double power(Pass* run, const Instruction* step, double value, Number* result) noexcept nogil:
    cdef const Machine* machine = run.machine
    cdef const Number* base = &machine.numbers[step.a]
    cdef double x = machine.frame[step.a], p = machine.frame[step.b] if step.code == POW else 0.5
    cdef double doubt = total(base.errors), sign = 1, size = fabs(x), slope = 0
    if x < 0 and p != floor(p):
        if not size <= doubt and not base.near_pole:
            return NAN
        if not base.near_pole:  # beside a pole it is the sign that is in doubt, and not the size
            result.clamped, size = True, 0
        value = pow(size, p)
    elif p == floor(p) and p / 2 != floor(p / 2):
        sign = copysign(1, x)
    if p < 0:
        stand_in_for_zero(run, step.a)
    if not result.clamped or -x <= noise_in(base.errors):  # beyond that, the clamp is flat
        slope = sign * copysign(1, x) * power_slope(size, noise_in(base.errors), p)
    add_curved_errors(result, base, slope, power_slope(size, doubt, p))
    if step.code == POW:
        add_errors(result, &machine.numbers[step.b], value * log(size))
    if isnan(value) or result.clamped or (is_normal(value) and not is_extreme(machine, step.a)):
        return value
    return from_logarithm(result, p * logarithm_of(run, step.a), sign)


cdef inline double secant(Unary function, double x, double value, double step) noexcept nogil:
    """A slope, on whichever side the function is finite."""
    step = larger(step, SECANT * fabs(x))
    cdef double slope = (function(x + step) - value) / step
    return slope if isfinite(slope) else (function(x - step) - value) / step


cdef double log_of_erfc(double x) noexcept nogil:
    """Where erfc underflows, its asymptotic series is exact to rounding (DLMF 7.12.1)."""
    cdef double term = 1, series = 1
    cdef int k
    for k in range(1, ERFC_TERMS):
        term *= (0.5 - k) / (x * x)
        series += term
    return log(series / (x * sqrt(M_PI))) - x * x


cdef double log_of_gammainc(double shape, double x) noexcept nogil:
    """Where it underflows, x is well below the shape, and the series is short (DLMF 8.7.1)."""
    cdef double term = 1, series = 1, k = 1
    while term > DBL_EPSILON * series:
        term *= x / (shape + k)
        series, k = series + term, k + 1
    return shape * log(x) - x - lgamma(shape + 1) + log(series)


cdef double call(Pass* run, const Instruction* step, double value, Number* result) noexcept nogil:
    cdef const Machine* machine = run.machine
    cdef const Number* argument = &machine.numbers[step.a]
    cdef double x = machine.frame[step.a], doubt = total(argument.errors), edge
    cdef int function = step.b
    if isnan(value) and (function == ASIN or function == ACOS or function == ACOSH):
        edge = copysign(1, x)
        if fabs(x - edge) <= doubt:
            x, value, result.clamped = edge, machine.library[function](edge), True
    if function == LOG or function == LOG10:
        stand_in_for_zero(run, step.a)
        if x >= 0 or argument.near_pole:
            if is_extreme(machine, step.a) or x < 0:
                value = logarithm_of(run, step.a) * machine.library[function](exp(1))
    elif function == LOG1P and x == INFINITY:
        value = logarithm_of(run, step.a)
    add_curved_errors(result, argument,
                      secant(machine.library[function], x, value, noise_in(argument.errors)),
                      secant(machine.library[function], x, value, doubt))
    if is_normal(value) or not isfinite(x):
        return value
    if function == EXP or (function == EXPM1 and x > 1):
        return from_logarithm(result, x, 1)
    if (function == SINH or function == COSH) and isinf(value):
        return from_logarithm(result, fabs(x) - M_LN2, value)
    if function == ERFC:
        return from_logarithm(result, log_of_erfc(x), 1)
    if function == GAMMA and x > 1:
        return from_logarithm(result, lgamma(x), 1)
    return value
