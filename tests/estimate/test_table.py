"""read_data gives the clean file's result, or says which row stands in the way."""

import random

import numpy as np
import pytest

import pyide
from pyide.estimate import read_data

CLEAN = "t,x,Größe\n0,1.5,-2\n0.5,NA,1250.25\n2,3e-3,4\n"
EXPECTED = {"t": [0, 0.5, 2], "x": [1.5, np.nan, 0.003], "Größe": [-2, 1250.25, 4]}
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture
def read(tmp_path):
    def read(content):
        path = tmp_path / "table.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_data(path)

    return read


SAME = {
    "clean": CLEAN,
    "tabs": CLEAN.replace(",", "\t"),
    "semicolons": CLEAN.replace(",", ";"),
    "spaces": CLEAN.replace(",", " "),
    "aligned": "  t     x  Größe\n  0   1.5     -2\n0.5    NA 1250.25\n  2  3e-3      4\n",
    "decimal commas": GERMAN,
    "decimal commas and tabs": GERMAN.replace(";", "\t"),
    "decimal commas and spaces": GERMAN.replace(";", " "),
    "quoted decimal commas": 't,x,Größe\n0,"1,5",-2\n"0,5",,"1250,25"\n2,3e-3,4\n',
    "thousands": GERMAN.replace("1250", "1.250"),
    "quoted thousands": CLEAN.replace("1250.25", '"1,250.25"'),
    "thin thousands": GERMAN.replace("1250", "1\u202f250"),
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "cp1252": GERMAN.encode("cp1252"),
    "mixed encodings": CLEAN.encode() + "# µg\n".encode("cp1252"),
    "windows": CLEAN.replace("\n", "\r\n"),
    "old mac": CLEAN.replace("\n", "\r"),
    "no last line break": CLEAN.strip(),
    "titles": "Growth over time, run 3\nExported 2020-01-02\n\n" + CLEAN,
    "title that starts with time": "time series\n" + CLEAN,
    "settings": "Time,12:30\nOperator,7\n" + CLEAN,
    "excel's hint": "sep=;\n" + GERMAN,
    "comments": "# t, y\n" + CLEAN.replace("\n2,", "\n# 1,2,3\n2,").replace("-2", "-2 # low"),
    "savetxt": "# " + CLEAN.replace(",", " "),
    "footnote": CLEAN + "\nSource: a notebook\n",
    "padding": CLEAN.replace(",", " ,  "),
    "quotes": CLEAN.replace("t,x,Größe", '"t", "x","Größe"'),
    "time": CLEAN.replace("t,", "time,"),
    "Time": CLEAN.replace("t,", "Time,"),
    "unit": CLEAN.replace("t,", "Time (h),"),
    "empty cell": CLEAN.replace("NA", ""),
    "NaN": CLEAN.replace("NA", "NaN"),
    "#N/A": CLEAN.replace("NA", "#N/A"),
    "blank rows": CLEAN.replace("\n", "\n\n,,\n"),
    "trailing delimiters": CLEAN.replace("\n", ",,\n"),
    "index": ",t,x,Größe\n0,0,1.5,-2\n1,0.5,,1250.25\n2,2,3e-3,4\n",
    "typeset minus": CLEAN.replace("-", "\u2212"),
    "fortran": CLEAN.replace("3e-3", "3.0D-03"),
}


@pytest.mark.parametrize("form", SAME)
def test_a_table_reads_the_same_however_it_was_saved(read, form):
    table = read(SAME[form])
    assert list(table) == list(EXPECTED)
    for name, values in EXPECTED.items():
        np.testing.assert_array_equal(table[name], values)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("t,y\n0,1\n1,abc\n", "row 3, column 'y': 'abc' is not a number"),
        ("t,y\n0,1\n1,<0.5\n", "row 3.*not a number"),
        ("t,x,y\n0,1,5 mg\n1,2,6 mg\n", "row 2.*not a number"),
        ("t,y\n0,1\n1,inf\n", "row 3.*not a number"),
        ("t,y\n0,1\n1,1e999\n", "row 3.*too large"),
        ("t,y\n0,1\n#DIV/0!,2\n", "row 3.*not a number"),
        ("t,y\nday,mg\n0,1\n", "row 2.*not a number"),
        ("t,y\n0,1\nTotal,1\n", "row 3.*not a number"),
        ("t,y\n0,1\n,2\n", "row 3.*time is missing"),
        ("t,y\n0,1,5\n1,2,5\n", "row 2 has 3 cells.*decimal commas"),
        ("t,y,\n0,1,5\n", "row 2 has 3 cells"),
        ("t x y\n0 1 2\n1 3\n", "row 3 has 2 cells"),
        ("t,x,y\n0,1,2\n1,3", "row 3 has 2 cells"),
        ('t,y\n0,"1,234"\n1,5\n', "row 2.*ambiguous.*1.234 or 1234"),
        ("t\ty\n0\t1,234\n1\t5\n", "row 2.*ambiguous"),
        ("t;y\n0;1.234\n1;987\n", "row 2.*ambiguous"),
        ("t;y\n0;1,5\n1;1.234\n", "row 3.*ambiguous"),
        ("t;y\n0;1,5\n1;2.5\n", "row 3.*decimal point.*row 2.*decimal comma"),
        ("t,y,y\n0,1,2\n", "row 1.*two columns are called 'y'"),
        ("time,Time,y\n0,1,2\n", "row 1.*both"),
        ("t,y\n0,1\nt,y\n1,2\n", "row 3.*not a number"),
        ("0,1\n1,2\n", "row 1.*header"),
        ("day,y\n0,1\n", "row 1.*time column"),
        ("T,y\n0,1\n", "row 1.*time column"),
        ("t,y\n", "row 1.*no data"),
        ("\n\n", "empty"),
        (b"PK\x03\x04\x14\x00\x06\x00\x08\x00\x81\x8d", "binary"),
    ],
)
def test_what_is_damaged_or_ambiguous_is_refused_by_row(read, content, cause):
    with pytest.raises(pyide.DataError, match=cause):
        read(content)


def test_other_cells_settle_what_a_separator_means(read):
    assert read("t\ty\n0,5\t1,234\n")["y"] == [1.234]
    assert read("t;y\n0.5;1.234\n")["y"] == [1.234]
    assert read("t;y\n0;1,234\n")["y"] == [1.234]
    assert list(read('t,y\n0,"1,234"\n1,"1,234,567"\n')["y"]) == [1234, 1234567]


def test_names_keep_their_case_and_spaces(read):
    assert list(read("T,t,time\n300,0,1\n")) == ["T", "t", "time"]
    assert list(read("time   in bed\n1 3\n")) == ["t", "in bed"]
    assert list(read('t "in bed"\n1 3\n')) == ["t", "in bed"]


def test_labels_and_dates_stay_text(read):
    table = read('date,t,y,note\n1978-01-22,1,3,"two\nlines"\n1978-01-23,2,8,\n')
    assert list(table["date"]) == ["1978-01-22", "1978-01-23"]
    assert list(table["note"]) == ["two lines", ""]
    assert list(table["y"]) == [3, 8]


def test_ditto_marks_swallow_no_rows(read):
    assert list(read('t,y,note\n0,1,ok\n1,2,"\n2,3,"\n')["y"]) == [1, 2, 3]


def test_every_double_comes_back_to_the_bit(read):
    rng = np.random.default_rng(0)
    values = rng.normal(size=200) * 10.0 ** rng.integers(-30, 30, 200)
    text = "t;y\n" + "".join(f"{k};{float(value)!r}\n" for k, value in enumerate(values))
    np.testing.assert_array_equal(read(text.replace(".", ","))["y"], values)


def test_mangled_files_raise_nothing_but_data_errors(read):
    rng = random.Random(0)
    samples = [each.encode() if isinstance(each, str) else each for each in SAME.values()]
    tables = 0
    for _ in range(1000):
        content = bytearray(rng.choice(samples))
        for _ in range(rng.randint(1, 4)):
            at = rng.randrange(len(content))
            content[at : at + rng.randint(0, 2)] = rng.choices(b'\0\xff\n\r\t ",;.#-1eNt', k=2)
        try:
            table = read(bytes(content))
        except pyide.DataError:
            continue
        tables += 1
        assert np.isfinite(table["t"]).all()
        assert len({len(column) for column in table.values()}) == 1
    assert tables > 10


def test_a_pasted_block_with_full_width_digits(read):
    assert read("```csv\nt,y\n0,\uff0d\uff11\uff0e\uff15\n```\n")["y"] == [-1.5]


@pytest.mark.parametrize(
    ("limits", "cause"),
    [
        ({"MAX_BYTES": 10}, "MB"),
        ({"MAX_ROWS": 3}, "3 rows"),
        ({"MAX_ROWS": 5, "MAX_CELLS": 9}, "9 cells"),
        ({"MAX_COLUMNS": 2}, "2 columns"),
    ],
)
@pytest.mark.parametrize("delimiter", ", ")
def test_sizes_are_limited(read, limits, cause, delimiter, monkeypatch):
    for name, value in limits.items():
        monkeypatch.setattr(f"pyide.estimate.table.{name}", value)
    with pytest.raises(pyide.LimitError, match=f"table.csv.*{cause}"):
        read(("t,x,y\n" + "0,1,2\n" * 4).replace(",", delimiter))


def test_one_long_remark_does_not_widen_every_label(read):
    notes = read("t,y,note\n0,1," + "x" * 50_000 + "\n" + "1,2,ok\n" * 1000)["note"]
    assert notes.nbytes < 10_000 and len(notes[0]) == 50_000
