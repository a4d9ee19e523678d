"""Reads a table of measurements as people and spreadsheets save it."""

from __future__ import annotations

import contextlib
import csv
import itertools
import os
import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pyide.errors import DataError, LimitError, excerpt
from pyide.estimate.cells import Column, Notation, is_missing, is_number
from pyide.files import read_bytes, unify_lines, wide_encoding

MAX_BYTES = 50_000_000
MAX_CELLS = 5_000_000
MAX_ROWS = 2_000_000
MAX_COLUMNS = 250_000
MAX_TITLE_ROWS = 1000
_ADVICE = "load it with NumPy or pandas and pass the columns"

WIDE_GAP = "  "  # two spaces or more, so that a name may hold single ones
DELIMITERS = ("\t", ";", ",", "|", WIDE_GAP, " ")
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\x1a"))
# A comment or a Markdown fence, but not a spreadsheet's #DIV/0!
_COMMENT = re.compile(r'\s*(?:"?#(?!N/A|[A-Z/0]+[!?])|%|//|```)[#%/]*')
_REMARK = re.compile(r"\s#\s")
_QUOTED = r'(?<![^,;\t\n])"[^"\n,;\t](?:[^"]|"")*+"(?=[,;\t\n])'
_RECORD = re.compile(rf'((?:[^"\n]+|{_QUOTED}|")*+)\n')
_QUANTITY = re.compile(r"\W{0,3}[0-9][0-9 ]*+(?:[.,][0-9]+)?(?:\s*[^\w\s]| ?[^0-9]+)?")
_WORD = re.compile(r'"[^"]*"|[^ \t]+')
_TIME_WITH_UNIT = re.compile(r"(?:t|(?i:time))\s*(?:\(.*\)|\[.*\])")
_UNITS = (
    r"[mµμunp]?s|sec(?:ond)?s?|min(?:ute)?s?|h|hrs?|hours?|d|days?|wks?|weeks?|months?|yrs?|years?"
)
_TIME_THEN_UNIT = re.compile(rf"(?:t\s*[,/]\s*|(?i:time)(?:\s*[,/]\s*|_| in | ))(?i:{_UNITS})")
_DATE_OR_CLOCK = re.compile(r"\d+([-/.])\w+\1\d+|\d:\d\d")


class Line(NamedTuple):
    row: int
    text: str


class Header(NamedTuple):
    row: int
    names: list[str]
    delimiter: str


def read_data(path: str | os.PathLike[str]) -> dict[str, NDArray[Any]]:
    """Read a table of measurements: the name of each column -> its values.

    Cells may be separated by commas, tabs, semicolons or spaces, and numbers may have decimal
    commas. The time column (`t`, else `time` in any case) comes back as "t". Missing values are
    NaN, and a column of labels is an array of strings. Whatever could be read in two ways raises
    a `DataError` that names the row.
    """
    if not isinstance(path, str | os.PathLike):
        raise DataError(f"read_data takes the path of a file, not {type(path).__name__}")
    return TextTable(path).everything()


class TextTable:
    """A table whose cells are still text, so that only the columns in use need to be numbers."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = os.fspath(path)
        raw = read_bytes(path, MAX_BYTES, _ADVICE)
        with self._located():
            self._header, self._body = _layout(_decode(raw))
            self._time, *rivals = time_columns(self._header.names)
            if rivals:
                raise DataError(
                    f"row {self._header.row}: both {self._time!r} and {rivals[0]!r} name the time"
                )
        self.names = [self._key(name) for name in dict.fromkeys(self._header.names) if name]

    def everything(self) -> dict[str, NDArray[Any]]:
        """Return every column: as strings if it holds labels, and otherwise as numbers."""
        with self._located():
            columns = self._columns(set(self._header.names))
            _check_unnamed(columns)
            columns = [each for each in columns if each.name]
            labels = {x.name for x in columns if x.name != self._time and _are_labels(x.texts)}
            if len(labels) == len(columns) - 1:
                labels.clear()  # one was meant to be measured, and its error will say why it is not
            found = self._numbers([x for x in columns if x.name not in labels], [])
        found |= {x.name: _strings(x.texts) for x in columns if x.name in labels}
        return {name: found[name] for name in self.names}

    def numbers(
        self, names: Iterable[str], if_numeric: Iterable[str] = ()
    ) -> dict[str, NDArray[Any]]:
        """Return the time and the named columns, and each of `if_numeric` that holds numbers."""
        wanted = {self._time, *names}
        with self._located():
            columns = self._columns(wanted)
            used = [each for each in columns if each.name in wanted]
            others = [x for x in columns if x.name not in wanted]
            found = self._numbers(used, others)
        for column in others:
            if column.name in if_numeric:
                with contextlib.suppress(DataError):
                    found |= self._numbers([column], used)
        return found

    def _key(self, name: str) -> str:
        return "t" if name == self._time else name

    @contextlib.contextmanager
    def _located(self) -> Iterator[None]:
        try:
            yield
        except (DataError, LimitError) as error:
            raise type(error)(f"{self.path}: {error}") from None

    def _columns(self, wanted: Collection[str]) -> list[Column]:
        """Cut the rows into cells. A row is skipped if the wanted cells are all missing."""
        header = self._header
        positions: dict[str, int] = {}
        for k, name in enumerate(header.names):
            if name in wanted and positions.setdefault(name, k) != k and name:
                raise DataError(f"row {header.row}: two columns are called {name!r}; rename one")
        needed = [k for k, name in enumerate(header.names) if name in wanted]
        notes = None
        rows, texts = list[int](), list[str]()
        for line in self._body:
            try:
                cells = _row(line, header)
            except DataError:
                notes = _first_note(header, self._body, needed[-1]) if notes is None else notes
                cells = _row(line, header, notes)
            if not all(is_missing(cells[k]) for k in needed):
                rows.append(line.row)
                texts += cells
        width = len(header.names)
        return [Column(name, rows, texts[k::width]) for k, name in enumerate(header.names)]

    def _numbers(self, used: list[Column], others: list[Column]) -> dict[str, NDArray[Any]]:
        """Read the columns in use. The others may show which decimal mark the file has."""
        notation = Notation.of([*used, *others], self._header.delimiter)
        for column in used:
            if column.name == self._time:
                _check_times(column)
        return {self._key(column.name): notation.values(column) for column in used}


def time_columns(names: Iterable[Any]) -> list[Any]:
    """The names with the best claim to be the time: `t`, else `time`, else either with a unit."""
    labels = [name for name in names if isinstance(name, str)]
    return (
        [name for name in labels if name.strip() == "t"]
        or [name for name in labels if name.strip().lower() == "time"]
        or [name for name in labels if _TIME_WITH_UNIT.fullmatch(name.strip())]
        or [name for name in labels if _TIME_THEN_UNIT.fullmatch(name.strip())]
    )


def _decode(raw: bytes) -> str:
    encoding = wide_encoding(raw)
    try:
        text = raw.decode(encoding) if encoding else _narrow(raw)
    except UnicodeDecodeError:
        text = None
    if text is None or "\0" in text:
        raise DataError(
            "this is binary, or text in none of UTF-8, UTF-16 and cp1252; save the table as CSV"
        )
    _check_size(text)
    return unify_lines(text.translate(_INVISIBLE))


def _narrow(raw: bytes) -> str:
    """Failing UTF-8, each line by itself, since files that were edited twice mix encodings."""
    try:
        return raw.decode("utf-8")
    except UnicodeDecodeError:
        text = raw.decode("latin-1")
    _check_size(text)
    lines = raw.splitlines(keepends=True)
    return "".join(map(_narrow, lines)) if len(lines) > 1 else raw.decode("cp1252")


def _check_size(text: str) -> None:
    """Counts what separates rows and cells, before any memory is spent on them."""
    if len(text) <= MAX_ROWS:
        return
    rows = max(text.count("\n"), text.count("\r"))
    if rows > MAX_ROWS:
        raise LimitError(f"a table may have {MAX_ROWS:,} rows at most; {_ADVICE}")
    words = itertools.islice(re.finditer(r"\S+", text), MAX_CELLS, None)
    if rows + max(map(text.count, "\t;,|")) > MAX_CELLS or any(words):
        raise LimitError(f"a table may have {MAX_CELLS:,} cells at most; {_ADVICE}")


def _lines(text: str) -> Iterator[Line]:
    """The lines that are not blank. A line break inside a quoted cell becomes a space."""
    row = 1
    for record in _RECORD.findall(text + "\n"):
        if record.replace('""', "").strip(" \t,;|\u00a0"):
            yield Line(row, record.replace("\n", " "))
        row += 1 + record.count("\n")


def _layout(text: str) -> tuple[Header, list[Line]]:
    """The header, and the lines of data below it."""
    lines = list(_lines(text))
    if not lines:
        raise DataError("the file is empty")
    header = _header(lines)
    body = [line for line in lines if line.row > header.row and not _COMMENT.match(line.text)]
    while body and _is_footnote(body[-1], header):
        body.pop()
    if not body:
        raise DataError(f"row {header.row}: there are no data below this header")
    return header, body


def _split(text: str, delimiter: str) -> list[str]:
    """The cells of a line, without padding or quotes."""
    if "#" in text and (remark := _REMARK.search(text, text.rfind('"') + 1)):
        text = text[: remark.start()]
    if delimiter == WIDE_GAP:
        return [cell.strip('" ') for cell in re.split(r"\s{2,}", text.strip())]
    if delimiter == " ":
        return [cell.strip('"').strip() for cell in _WORD.findall(text)]
    cells = text.split(delimiter)
    if '"' in text:
        with contextlib.suppress(csv.Error):  # a cell beyond the csv module's limit on length
            cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
    return [cell.strip() for cell in cells]


def _header(lines: Sequence[Line]) -> Header:
    """The row that names the time, above the first row of numbers. Rows before it are titles."""
    top = lines[: MAX_TITLE_ROWS + 1]
    first = next((line for line in top if _holds_numbers(line)), None)
    above = [line for line in top if first is None or line.row < first.row]
    plain = [line for line in above if not _COMMENT.match(line.text)]
    # numpy.savetxt writes its header as a comment.
    commented = [
        Line(row, _COMMENT.sub("", text, 1)) for row, text in above if _COMMENT.match(text)
    ]
    candidates = [*_possible_headers(plain), *_possible_headers(commented[-1:])]
    rows = [line for line in top if not _COMMENT.match(line.text)]
    for header in candidates:
        below = next((line for line in rows if line.row > header.row), None)
        if below is not None and _fits(below, header):
            return header
    for header in candidates:
        if first is not None and _is_cut_wrongly(header, above, first):
            continue
        if header.delimiter != " " or header.row == (plain or commented)[-1].row:
            return header  # reading its rows will say what is wrong with them
    if not above:
        raise DataError(
            f"row {lines[0].row}: numbers come before any header; add a first row that names "
            "the columns, such as t,x,y"
        )
    nearest = (plain or above)[-1 if first else 0]
    raise DataError(
        f"row {nearest.row}: found no header with a time column and a measured one in "
        f"{excerpt(nearest.text)!r}; call the time 't' or 'time'"
    )


def _is_cut_wrongly(header: Header, above: Sequence[Line], first: Line) -> bool:
    """Whether its line matches the data by a likelier delimiter, by which no name is the time."""
    text = next(line.text for line in above if line.row == header.row)
    return any(
        len(_split(text, delimiter)) == len(_split(first.text, delimiter)) > 1
        for delimiter in DELIMITERS[: DELIMITERS.index(header.delimiter)]
    )


def _possible_headers(lines: Iterable[Line]) -> Iterator[Header]:
    for line in lines:
        for delimiter in DELIMITERS:
            names = _split(line.text, delimiter)
            if len(names) > 1 and time_columns(names):
                while not names[-1]:
                    names.pop()
                if len(names) > MAX_COLUMNS:
                    raise LimitError(f"a table may have {MAX_COLUMNS:,} columns at most; {_ADVICE}")
                yield Header(line.row, names, delimiter)
                if delimiter != WIDE_GAP:
                    break


def _holds_numbers(line: Line) -> bool:
    """Whether a line is surely data: it has two numbers or more, and nothing else."""
    words = [word for word in re.split(r'[\s,;|"]+', line.text) if not is_missing(word)]
    return len(words) > 1 and all(map(is_number, words))


def _fits(line: Line, header: Header) -> bool:
    try:
        cells = _row(line, header)
    except DataError:
        return False
    return is_number(cells[header.names.index(time_columns(header.names)[0])])


def _is_footnote(line: Line, header: Header) -> bool:
    """Whether a line at the end is prose, such as a source, rather than a damaged row."""
    cells = [cell for cell in _split(line.text, header.delimiter) if cell]
    prose = bool(cells) and cells[0][0].isalpha() and not is_missing(cells[0])
    if header.delimiter.strip(" "):
        return prose and len(cells) == 1
    return prose and len(cells) != len(header.names) and not all(map(is_number, cells[1:2]))


def _first_note(header: Header, body: Sequence[Line], last_needed: int) -> int:
    """The first of the final columns that are unused, and hold no number in any complete row."""
    named, first, complete = len(header.names), last_needed + 1, False
    for line in body:
        cells = _split(line.text, " " if header.delimiter == WIDE_GAP else header.delimiter)
        complete = complete or len(cells) == named
        for k in range(first, min(len(cells), named) if len(cells) == named else 0):
            first = k + 1 if is_number(cells[k]) else first
    return first if complete and header.delimiter.strip(" ") else named


def _row(line: Line, header: Header, notes: int = MAX_COLUMNS) -> list[str]:
    """One cell for each name of the header.

    The columns from `notes` on hold remarks, which may be left off or contain the delimiter.
    """
    delimiter = " " if header.delimiter == WIDE_GAP else header.delimiter
    cells, named = _split(line.text, delimiter), len(header.names)
    if len(cells) >= named and not any(cells[named:]):
        return cells[:named]
    if notes < named and len(cells) >= notes and not any(map(is_number, cells[notes : notes + 1])):
        return cells[:notes] + [""] * (named - notes)
    if len(cells) < named:
        advice = "write NA for a missing value"
    elif delimiter == ",":
        advice = "if the numbers have decimal commas, separate the cells with semicolons"
    else:
        advice = "give every column a name"
    raise DataError(
        f"row {line.row} has {len(cells)} cell{'s' * (len(cells) != 1)}, but the header in row "
        f"{header.row} names {named} columns; {advice}, and start a comment with #"
    )


def _check_unnamed(columns: Sequence[Column]) -> None:
    """A first column without a name is the index that pandas and R write. Others are mistakes."""
    for k, column in enumerate(columns[1:], 2):
        for cell in () if column.name else column:
            if cell.text:
                raise DataError(f"row {cell.row}: column {k} has a value but no name")


def _check_times(column: Column) -> None:
    if column.plain is not None and not np.isnan(column.plain).any():
        return
    for cell in column:
        if is_missing(cell.text):
            raise cell.error("the time is missing; fill it in, or delete the row")
        if not is_number(cell.text):
            advice = "correct it, or delete the row"
            if _DATE_OR_CLOCK.search(cell.text):
                advice = (
                    "in place of dates and clock times, give the time since the model's t = 0, as "
                    "a number in the model's unit"
                )
            raise cell.error(f"{excerpt(cell.text)!r} is not a number; {advice}")


def _are_labels(texts: Sequence[str]) -> bool:
    """Whether a column holds text or dates, and no number, not even one with a unit."""
    given = [text for text in dict.fromkeys(texts) if not is_missing(text)]
    return bool(given) and not any(is_number(text) or _QUANTITY.fullmatch(text) for text in given)


def _strings(texts: Sequence[str]) -> NDArray[Any]:
    """NumPy pads every string to the longest, so one long remark would fill the memory."""
    padded = len(texts) * max(map(len, texts))
    return np.array(texts, dtype=object if padded > 10 * sum(map(len, texts)) + 10_000 else str)
