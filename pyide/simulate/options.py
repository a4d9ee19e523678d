"""Checks the arguments of a solve, once, at the edge."""

from __future__ import annotations

import math
import numbers
import sys
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pyide.arrays import real as number
from pyide.arrays import real_times
from pyide.compiler.blocks import Blocks
from pyide.errors import ModelError, OptionError, excerpt, suggestion
from pyide.model import Model
from pyide.model.advice import either, for_missing_value, misspelling
from pyide.model.graph import Op
from pyide.model.printer import quote
from pyide.model.system import System

_PLAIN = (float, int)
LARGEST = sys.float_info.max
LEAST_RTOL = 1e-15
_SHORT_FLOATS = (np.float32, np.float16)
LEAST_ATOL = 1e-140  # what atol=0 stands for


def system_of(model: Model) -> System:
    if not isinstance(model, Model):
        raise OptionError(f"expected a pyide.Model, not {type(model).__name__}; use Model(text)")
    return model._system


def positive(value: Any, what: str) -> float:
    result = number(value, what)
    if result <= 0:
        raise OptionError(f"{what} must be positive, not {value!r}")
    return result


def count(value: Any, what: str, most: int = 2**31 - 1) -> int:
    if isinstance(value, float | np.floating) and float(value).is_integer():
        value = int(value)
    whole = isinstance(value, int | numbers.Integral)
    if not whole or isinstance(value, bool | np.timedelta64) or value < 1:
        raise OptionError(f"{what} must be a whole number, 1 or more, not {value!r}")
    if int(value) > most:
        raise OptionError(f"{what} must be {most:,} at most, not {value!r}")
    return int(value)


def check_parameter(system: System, name: str) -> None:
    if name in system.parameters:
        return
    hint = misspelling(name, system.parameters)
    if name in system.definitions:
        hint = "; it is a definition, so change the parameters that it holds"
    elif f"{name}.initial" in system.parameters:
        hint = f"; it is a state, whose initial value is the parameter '{name}.initial'"
    elif any(state.name == name for state in system.states):
        hint = f"; it is a state, so name its initial value, as in {name}(0) = {name}0"
    raise OptionError(f"{name!r} is not a parameter of the model{hint}")


def parameter_values(system: System, params: Mapping[str, float] | None) -> dict[str, float]:
    """Every parameter's value, in the model's order."""
    values: dict[str, Any] = system.parameters.copy()
    if params is not None:
        if not hasattr(params, "items"):
            raise OptionError("params maps the names of parameters to numbers")
        for name, value in params.items():
            check_parameter(system, name)
            values[name] = number(value, f"the parameter {name!r}")
    if None in values.values():
        raise _missing_values(system, values)
    return values


def _missing_values(system: System, values: Mapping[str, float | None]) -> ModelError:
    name, *others = (name for name, value in values.items() if value is None)
    remedy = f"pass params={{{name!r}: ...}}"
    if others:
        remedy += f". Values are also missing for {excerpt(', '.join(map(repr, others)), 200)}"
    state = name.removesuffix(".initial")  # as the SBML reader calls a value that a file leaves out
    if state != name and state in system.places:
        return ModelError(f"the model gives {state!r} no initial value; {remedy}")
    known = [other for other in system.places if values.get(other, 0) is not None]
    advice = either(for_missing_value(name, known), f"write {quote(name)} = ..., or {remedy}")
    return system.places[name].error(f"{name!r} has no value{advice}")


def model_start(system: System, values: Mapping[str, float]) -> float | None:
    start = system.start
    if start is None:
        return None
    return float(start.value) if start.op is Op.CONSTANT else values[start.value]


def span(system: System, values: Mapping[str, float] | None, given: Any) -> tuple[float, float]:
    """Without values, a start that is a parameter is taken on trust."""
    try:
        first, last = given
    except (TypeError, ValueError):
        raise OptionError(f"the span is a pair (start, end), not {given!r}") from None
    if type(first) in _PLAIN and type(last) in _PLAIN and first <= last <= LARGEST:
        usual = system.start  # most spans are plainly right, and a solve may take microseconds
        if usual is not None and usual.value == first > -LARGEST:
            return float(first), float(last)
    first, rounding = _instant(first, "the start of the span")
    last, _ = _instant(last, "the end of the span")
    start = model_start(
        system, dict.fromkeys(system.parameters, first) if values is None else values
    )
    if start is not None and first != start:
        if not math.isclose(first, start, rel_tol=max(rounding, 16 * sys.float_info.epsilon)):
            raise OptionError(
                f"the span starts at {first:.17g} but the model starts at {start:.17g}; "
                "start there, and choose the times you want with t_eval"
            )
        first = start
    if not -math.inf < first <= last < math.inf:
        raise OptionError(f"the span must be finite and run forwards, which {given!r} does not")
    return first, last


def _instant(value: Any, what: str) -> tuple[float, float]:
    """One time, and the relative rounding error of the type that it came in."""
    time = number(value, what)
    if not isinstance(value, _SHORT_FLOATS):
        return time, sys.float_info.epsilon
    short, rounding = real_times(value, what)
    return float(short), rounding


def tolerances(system: System, rtol: Any, atol: Any) -> tuple[float, list[float]]:
    """rtol, and an atol for each state: 0 for one that is to follow the state's size."""
    rtol = positive(rtol, "rtol")
    if not LEAST_RTOL <= rtol < 1:
        raise OptionError(f"rtol must lie between {LEAST_RTOL:g} and 1, not {rtol:g}")
    if type(atol) is not float and isinstance(atol, Mapping):
        names = [state.name for state in system.states]
        for name in atol:
            if name not in names:
                raise OptionError(
                    f"atol names {name!r}, which is no state{suggestion(name, names)}"
                )
        each = [_absolute(atol.get(name)) for name in names]
    else:
        each = [_absolute(atol)] * len(system.states)
    return rtol, each


def _absolute(atol: Any) -> float:
    if atol is None:
        return 0.0
    value = number(atol, "atol")
    if not 0 <= value < math.inf:
        raise OptionError(f"atol must be finite and not negative, not {atol!r}")
    return max(value, LEAST_ATOL)


def sensitivity_names(system: System, names: Iterable[str] | None) -> tuple[str, ...]:
    if names is None:
        return ()
    if not isinstance(names, Iterable):
        raise OptionError(f"sensitivities is a list of parameter names, not {names!r}")
    chosen = (names,) if isinstance(names, str) else tuple(dict.fromkeys(names))
    for name in chosen:
        check_parameter(system, name)
    return chosen


def block_of(blocks: Blocks, parameter: str, second: str | None) -> int:
    """The block that holds a first or second derivative."""
    for name in (parameter, parameter if second is None else second):
        if name not in blocks.parameters:
            raise OptionError(
                f"the sensitivity to {name!r} was not computed"
                + (suggestion(name, blocks.parameters) or "; add it to sensitivities=[...]")
            )
    block = 1 + blocks.parameters.index(parameter)
    if second is not None and not blocks.second_order:
        raise OptionError("second derivatives were not computed; pass second_order=True")
    return block if second is None else blocks.derive(block, blocks.parameters.index(second))


def times(t: ArrayLike, first: float, last: float, what: str) -> NDArray[np.float64]:
    """The times as an array. One that passes an end by rounding alone is allowed."""
    array, rounding = real_times(t, what)
    if rounding > sys.float_info.epsilon:
        inside = np.clip(array, first, last)
        array = np.where(np.abs(array - inside) <= 2 * rounding * np.abs(inside), inside, array)
    if array.size:
        low, high = array.min(), array.max()
        slack = 16 * sys.float_info.epsilon * max(abs(last), abs(first) if first > -math.inf else 0)
        if not (first - slack <= low and high <= last + slack and low > -math.inf):
            if math.isnan(low):
                raise OptionError(f"{what} holds a NaN or masked time, outside any span; drop it")
            bad = low if not (first - slack <= low and low > -math.inf) else high
            where = f"[{first:.10g}, {last:.10g}]"
            raise OptionError(f"{what} holds {bad:.17g}, which is outside the solved span {where}")
    return array
