"""Model text to tokens."""

from __future__ import annotations

import re
from typing import NamedTuple

from pyide.model.syntax import RESERVED, Place

NAME = re.compile(r"[^\W\d]\w*")
_TOKEN = re.compile(
    rf"""[^\S\n]* (?:\#[^\n]*)? (?:
        (?P<number> (?:[0-9]+\.?[0-9]*|\.[0-9]+) (?:[eE][-+]?[0-9]+)? )
      | (?P<name> {NAME.pattern} )
      | (?P<symbol> \*\* | [-+<>=!]= | [-+*/^<>=(),:;'] )
      | (?P<quoted> `[^`\n]+` )
      | (?P<end> \n | \Z )
      | (?P<other> . )
    )""",
    re.VERBOSE,
)
_ADVICE = {
    "`": "close the name with a second backtick on the same line",
    "[": "group with round brackets",
    "{": "group with round brackets",
    "&": "write 'and'",
    "|": "write 'or', or abs(x)",
    "!": "write 'not'",
    "%": "write x - m*floor(x/m) for a remainder",
    '"': "write a second derivative with two primes, as x''",
}
# What text pasted from a paper holds. Each stands for one character, so columns are kept.
_TYPOGRAPHY = str.maketrans({
    **dict.fromkeys("\u2032\u2019\u2018\u00b4", "'"),
    **dict.fromkeys("\u2212\u2013\u2010\u2011", "-"),
    **dict.fromkeys("\u00d7\u00b7\u22c5\u2217", "*"),
    "\ufeff": " ",
})  # fmt: skip


class Token(NamedTuple):
    kind: str  # "number", "name", "end", or the reserved word or symbol itself
    text: str
    place: Place

    def __str__(self) -> str:
        return "the end of the line" if self.kind == "end" else repr(self.text)


def tokenize(text: str) -> list[Token]:
    """The tokens of `text`, with an "end" after each statement and at the very end."""
    text = text.removeprefix("\ufeff").replace("\r\n", "\n").replace("\r", "\n")
    tokens: list[Token] = []
    brackets: list[Place] = []
    line, line_start = 1, 0
    for match in _TOKEN.finditer(text.translate(_TYPOGRAPHY)):
        kind = str(match.lastgroup)
        word, place = match[kind], Place(line, match.start(kind) - line_start + 1)
        if kind == "end":
            line, line_start = line + 1, match.end()
            if brackets:
                continue
        elif kind == "quoted":
            kind, word = "name", text[match.start(kind) + 1 : match.end() - 1]
        elif kind == "other" or (kind == "name" and not word.isidentifier()):
            bad = next((c for c in word if not f"x{c}".isidentifier()), word[0])
            advice = f"; {_ADVICE[bad]}" if bad in _ADVICE else ""
            raise place.error(f"the character {bad!r} has no meaning in a model{advice}")
        elif kind == "symbol" or word in RESERVED:
            kind = "^" if word == "**" else word
            if word == "(":
                brackets.append(place)
            elif word == ")":
                if not brackets:
                    raise place.error("this ')' closes no bracket")
                brackets.pop()
        tokens.append(Token(kind, word, place))
    if brackets:
        raise brackets[-1].error("this '(' is never closed")
    return tokens
