"""What to say of a name that means nothing. A near name is often another quantity or function."""

from __future__ import annotations

from collections.abc import Collection, Iterable

from pyide.errors import suggestion

SELF_REFERENCE = (
    "only a state may depend on its own value or past. If a prime was lost, put it back; an "
    "algebraic or integral equation must first be differentiated"
)
# Names that are ordinary parameters here, and something else in other languages.
_CONSTANTS = {"time": "t", "e": "exp(1)", "Pi": "pi", "PI": "pi", "Inf": "inf"}
# The names that other languages give to a built-in function.
_SYNONYMS = {
    "ln": "log",
    "sine": "sin",
    "cosine": "cos",
    "fabs": "abs",
    "sgn": "sign",
    "ceiling": "ceil",
    "tgamma": "gamma",
    **dict.fromkeys(["gammaln", "lngamma", "loggamma"], "lgamma"),
    **dict.fromkeys(["minimum", "fmin"], "min"),
    **dict.fromkeys(["maximum", "fmax"], "max"),
}
# Functions that are not built in, though their names may be one letter from one that is.
_FORMULAS = {
    "log2": "log2(x) = log(x)/log(2)",
    "exp2": "exp2(x) = 2^x",
    "pow": "pow(x, y) = x^y",
    "cbrt": "cbrt(x) = sign(x)*abs(x)^(1/3)",
    "cot": "cot(x) = 1/tan(x)",
    "sec": "sec(x) = 1/cos(x)",
    "csc": "csc(x) = 1/sin(x)",
    "coth": "coth(x) = 1/tanh(x)",
    "sech": "sech(x) = 1/cosh(x)",
    "expit": "expit(x) = 1/(1 + exp(-x))",
    "logit": "logit(x) = log(x/(1 - x))",
    "factorial": "factorial(n) = gamma(n + 1)",
    "gammaincc": "gammaincc(a, x) = 1 - gammainc(a, x)",
}


def misspelling(name: str, known: Iterable[str]) -> str:
    """Return "; did you mean 'x'?", unless the name is a relative of x, as x0, x2 or x_max is."""

    def is_relative(other: str) -> bool:
        stems = (x.rstrip("0123456789") for x in (name, other))
        return len(set(stems)) == 1 or name.startswith((f"{other}_", f"{other}."))

    return suggestion(name, [other for other in known if not is_relative(other)])


def for_missing_value(name: str, known: Iterable[str]) -> str:
    return (
        f"; did you mean {_CONSTANTS[name]!r}?" if name in _CONSTANTS else misspelling(name, known)
    )


def either(hint: str, remedy: str) -> str:
    """Return the remedy, after the hint if there is one: a guess never stands alone."""
    return f"{hint} If not, {remedy}" if hint else f"; {remedy}"


def for_unknown_call(name: str, built_in: Collection[str], callables: Iterable[str]) -> str:
    """A built-in function is suggested only where the name can mean nothing else."""
    if name in _FORMULAS:
        return f"; add the line {_FORMULAS[name]}"
    if name == "delay":
        return "; the value of x a time tau ago is written x(t - tau)"
    lower = name.lower()
    shuffled = (x for x in sorted(built_in) if x[0] == lower[0] and sorted(x) == sorted(lower))
    meant = lower if lower in built_in else _SYNONYMS.get(lower) or next(shuffled, None)
    return either(
        f"; did you mean {meant!r}?" if meant else misspelling(name, callables),
        f"define it, declare 'input {name}' or, to multiply, write {name}*(...)",
    )
