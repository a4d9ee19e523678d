"""Model text to tokens."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterator
from typing import NamedTuple

from pyide.errors import LimitError, ModelError, excerpt
from pyide.files import unify_lines
from pyide.model.source import LINE_BREAKS, SIGNS, TYPOGRAPHY
from pyide.model.syntax import MAX_NESTING, RESERVED, Place

MAX_CHARACTERS = 20_000_000
MAX_TOKENS = 3_000_000
MAX_NAME = 1000

NAME = re.compile(r"[^\W\d]\w*")
_TOKEN = re.compile(
    rf"""[^\S\n]*+ (?:\#[^\n]*+)? (?:
        (?P<number> (?:[0-9]+\.?[0-9]*|\.[0-9]+) (?:[eE][-+]?[0-9]+)? )
      | (?P<name> {NAME.pattern} )
      | (?P<sign> {"|".join(map(re.escape, SIGNS))} )
      | (?P<symbol> [-+<>=!]= | [-+*/%^<>=(),:;'] )
      | (?P<quoted> `[^`\n\ud800-\udfff]+` )
      | (?P<end> \n | \Z )
      | (?P<other> . )
    )""",
    re.VERBOSE,
)
_UNDECODED = re.compile(r"[^\n\ud800-\udfff]*[\ud800-\udfff]")
# British journals write a decimal point so; others, the product in front of a power of ten.
_RAISED_POINT = re.compile(r"(?<=[0-9])\u00b7(?!10(?:\^|\*\*))[0-9]")
_ADVICE = {
    "`": "close the name with a second backtick on the same line",
    **dict.fromkeys(
        "[{", "group and call with round brackets; there are no arrays, so name elements x1, x2"
    ),
    "&": "write 'and'",
    "|": "write 'or', or abs(x)",
    "!": "write 'not' to negate, and gamma(n + 1) for a factorial",
    '"': "write a second derivative with two primes, as x''",
    "\u221a": "write sqrt(x)",
    "\u222b": "write integral(integrand, s, lower, upper)",
    **dict.fromkeys("⁰¹²³⁴⁵⁶⁷⁸⁹⁻", "write a power as x^2"),
    **dict.fromkeys("₀₁₂₃₄₅₆₇₈₉", "write a subscript on the line, as k1"),
}


class Token(NamedTuple):
    kind: str  # "number", "name", "end", or the reserved word or symbol itself
    text: str
    place: Place

    def __str__(self) -> str:
        return "the end of the line" if self.kind == "end" else repr(excerpt(self.text))


def tokenize(text: str) -> Iterator[list[Token]]:
    """The tokens of each statement, the last of which is an "end"."""
    if len(text) > MAX_CHARACTERS:
        raise LimitError(f"a model may have {MAX_CHARACTERS:,} characters at most")
    text = re.sub(f"[{LINE_BREAKS}]", "\n", unify_lines(text.removeprefix("\ufeff")))
    plain = text.translate(TYPOGRAPHY)
    if len(text) > MAX_TOKENS and any(itertools.islice(_TOKEN.finditer(plain), MAX_TOKENS, None)):
        raise LimitError(
            f"a model may have {MAX_TOKENS:,} names, numbers, signs and line ends at most"
        )
    tokens: list[Token] = []
    brackets: list[Place] = []
    line, line_start = 1, 0
    for match in _TOKEN.finditer(plain):
        kind = str(match.lastgroup)
        word, start = match[kind], match.start(kind)
        place = Place(line, start - line_start + 1)
        if kind == "end":
            line, line_start = line + 1, match.end()
            if tokens and not brackets:
                yield [*tokens, Token(kind, word, place)]
                tokens = []
        elif kind == "symbol":
            if word in "()":
                _track(brackets, word, place)
            elif word == "*" and _RAISED_POINT.match(text, start):
                raise place.error("a raised dot between digits is ambiguous; write '.' or '*'")
            tokens.append(Token(word, word, place))
        elif kind == "number":
            tokens.append(Token(kind, word, place))
        elif kind == "sign":
            tokens += [Token(each, word, place) for each in SIGNS[word]]
        elif len(word) > MAX_NAME:
            raise LimitError(f"line {line}: a name may have {MAX_NAME:,} characters at most")
        elif kind == "quoted":
            tokens.append(Token("name", text[start + 1 : match.end() - 1], place))
        elif kind == "name" and word.isidentifier():
            tokens.append(Token(word if word in RESERVED else kind, word, place))
        else:
            raise _stray(word, place, text, start)
    if brackets:
        raise brackets[-1].error("this '(' is never closed")


def too_deep(line: int) -> LimitError:
    return LimitError(
        f"line {line}: an expression may nest {MAX_NESTING} deep at most; "
        "give its parts names of their own"
    )


def _track(brackets: list[Place], bracket: str, place: Place) -> None:
    if bracket == "(":
        brackets.append(place)
        if len(brackets) > MAX_NESTING:
            raise too_deep(place.line)
    elif brackets:
        brackets.pop()
    else:
        raise place.error("this ')' closes no bracket")


def _stray(word: str, place: Place, text: str, start: int) -> ModelError:
    if _UNDECODED.match(text, start, len(text) if word == "`" else start + 1):
        return place.error("the text here is not in UTF-8 or UTF-16; save the file as UTF-8")
    bad = next((c for c in word if not f"x{c}".isidentifier()), word[0])
    advice = f"; {_ADVICE[bad]}" if bad in _ADVICE else ""
    return place.error(f"the character {bad!r} has no meaning in a model{advice}")
