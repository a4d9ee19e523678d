"""The values of options: numbers, lists and NAME=VALUE pairs."""

from __future__ import annotations

import argparse
import math
import re
from argparse import ArgumentTypeError
from collections.abc import Callable
from typing import Any

from pyide.errors import suggestion

JOINS = ("cubic", "linear", "steps")
_PAIR = re.compile(r"\s*(?:`([^`]+)`|([^=]*[^=\s]))\s*=(.*)", re.DOTALL)
_NEXT_PAIR = re.compile(r",(?=\s*(?:`[^`]+`|[^\W\d][\w']*)\s*=)")
_LISTED = re.compile(r"`([^`]+)`|([^,\s](?:[^,]*[^,\s])?)")


def number(text: str) -> float:
    try:
        value = float(text.replace("\u2212", "-"))
    except ValueError:
        value = math.nan
    if math.isnan(value):
        advice = "; write a decimal point" if re.fullmatch(r"-?\d+,\d+", text) else ""
        raise ArgumentTypeError(f"{text!r} is not a number{advice}")
    return value


def whole(text: str) -> int:
    value = number(text)
    if not value.is_integer() or not 0 <= value < 2**31:
        raise ArgumentTypeError(f"{text!r} is not a whole number from 0 to 2^31 - 1")
    return int(value)


def table_path(text: str) -> str:
    """Opened by name, standard output would not share its place in a file with the shell."""
    return "-" if text == "/dev/stdout" else text


def number_or_column(text: str) -> float | str:
    try:
        return number(text)
    except ArgumentTypeError:
        return text


def bound(text: str) -> tuple[float | None, float | None]:
    ends = text.split(":" if ":" in text else ",")
    if len(ends) != 2:
        raise ArgumentTypeError(f"expected LOW:HIGH, such as 0:10 or 0: , not {text!r}")
    low, high = (number(end) if end.strip() else None for end in ends)
    return low, high


def join(text: str) -> str:
    if text not in JOINS:
        hint = suggestion(text, JOINS) or f"; choose from {', '.join(JOINS)}"
        raise ArgumentTypeError(f"{text!r} is no way to join points{hint}")
    return text


def listed(convert: Callable[[str], Any]) -> Callable[[str], list[Any]]:
    """A reader of `a,b,c`. A name that holds a comma stands in backticks."""

    def read(text: str) -> list[Any]:
        items = [convert(quoted or plain) for quoted, plain in _LISTED.findall(text)]
        if not items:
            raise ArgumentTypeError("the list is empty")
        return items

    return read


def pairs(convert: Callable[[str], Any], alone: bool = False) -> Callable[[str], list[Any]]:
    """A reader of `a=1,b=2`. With `alone`, a value without a name stands for all."""

    def read(text: str) -> list[tuple[str | None, Any]]:
        if alone and "=" not in text:
            return [(None, convert(text))]
        found: list[tuple[str | None, Any]] = []
        for part in _NEXT_PAIR.split(text):
            match = _PAIR.fullmatch(part)
            if match is None or not match[3].strip():
                raise ArgumentTypeError(f"expected NAME=VALUE, not {part!r}")
            found.append((match[1] or match[2], convert(match[3].strip())))
        return found

    return read


class Gather(argparse.Action):
    """Collects the pairs of a repeated option into a dict, or keeps its one value for all."""

    def __call__(
        self, parser: Any, namespace: argparse.Namespace, values: Any, option_string: Any = None
    ) -> None:
        for name, value in values:
            known = getattr(namespace, self.dest, None)
            if known is not None and (name is None or not isinstance(known, dict)):
                raise argparse.ArgumentError(self, "give one value for all, or one for each name")
            if name in (known or {}):
                raise argparse.ArgumentError(self, f"{name!r} is given twice")
            setattr(namespace, self.dest, value if name is None else {**(known or {}), name: value})
