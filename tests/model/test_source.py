"""Model text as editors save it and papers print it, and the limits on its size."""

import pytest
from support import model

import pyide

TEXT = "# période\nx'' = -k*x(t - 1)  # \u2212 ressort\nx(t < 0) = 1e-3\n"


@pytest.fixture
def read(tmp_path):
    def read(raw):
        (tmp_path / "m.ide").write_bytes(raw)
        return pyide.Model.from_file(tmp_path / "m.ide")

    return read


@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
def test_every_unicode_is_read(read, mark, encoding):
    for heading in ("", "# " + "模型" * 150 + "\n"):
        assert read((mark + heading + TEXT).encode(encoding)) == pyide.Model(TEXT)


@pytest.mark.parametrize("end", ["\r\n", "\r", "\r\r\n", "\v", "\x85", "\u2028"])
def test_every_line_ending_ends_a_comment_and_counts_once(end):
    assert pyide.Model(TEXT.replace("\n", end)) == pyide.Model(TEXT)
    with pytest.raises(pyide.ModelError, match="line 4, column 6"):
        pyide.Model((TEXT + "y' = )").replace("\n", end))


def test_a_code_page_is_read_where_nothing_has_to_be_guessed(read):
    assert read("x\u2019 = \u2013x\xa0# période".encode("cp1252")) == model("x' = -x")
    for name in ("β", "`a β`"):
        with pytest.raises(pyide.ModelError, match=r"line 2, column 7: .* save the file as UTF-8"):
            read(f"\nx' = -{name}*x".encode("cp1253"))


@pytest.mark.parametrize("raw", [b"PK\3\4\24\0\6\0\10\0", b"{\\rtf1 x' = 1}", b"\xff\xfex\0'"])
def test_what_is_not_text_is_called_so(read, raw):
    with pytest.raises(pyide.ModelError, match="not plain text"):
        read(raw)


@pytest.mark.parametrize(
    ("pasted", "typed"),
    [
        ("x\u2033\xa0=\t\u2212x\u2032\u2009\u2013\u202fx\u200b", "x'' = -x' - x"),
        ("x\u2034 = x\u201d + x\u02bc", "x''' = x'' + x'"),
        ("x\u02b9 = 2\u00b710^3\u00d7x \u00f7 1e\u22123", "x' = 2*10^3*x/1e-3"),
        ("x' = 0 \u2264 x \u2260 1 \u2265 -\u221e", "x' = 0 <= x != 1 >= -inf"),
        ("\U0001d465\u2032 \uff1d \U0001d6fd\u22c5\U0001d465\uff08\U0001d461\uff09", "x' = β*x(t)"),
    ],
)
def test_typography_means_what_it_shows(pasted, typed):
    assert pyide.Model(pasted) == pyide.Model(typed)


def test_typography_in_backticks_is_kept():
    odd = model("`a\u02bc`' = `\U0001d465` + `b\u2033`")
    assert [*odd.states, *odd.parameters] == ["a\u02bc", "\U0001d465", "b\u2033"]
    assert pyide.Model(str(odd)) == odd


@pytest.mark.parametrize(
    ("text", "cause"), [("0\u00b75", "ambiguous"), ("x²", r"x\^2"), ("\xadx", "no meaning")]
)
def test_what_could_be_misread_is_refused(text, cause):
    with pytest.raises(pyide.ModelError, match=cause):
        pyide.Model(f"x' = {text}")


def tower(first, step):
    return "\n".join(["x' = 1", first, *(step.format(k + 1, k) for k in range(60))])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("x' = " + "(" * 101, "nest 100"),
        ("x' = " + "-" * 1000 + "x", "nest 100"),
        ("x' = " + "(" * 90 + "x" + "^2*2 + 1 < 2 or 1)" * 90, "nest 100"),
        ("x" * 1001 + "' = 1", "1,000 characters"),
        ("f(" + ",".join(f"u{k}" for k in range(1001)) + ") = 1", "1,000 arguments"),
        (tower("f0(u) = sin(u)", "f{0}(u) = f{1}(f{1}(u))"), "line .*expanding"),
        (tower("a0 = t", "a{0} = a{1}(t - p{0})*a{1}(t - q{0})"), "line .*expanding"),
    ],
    ids=range(7),
)
def test_a_limit_is_named(text, cause, monkeypatch):
    monkeypatch.setattr("pyide.model.expand.FREE_OPERATIONS", 1000)
    with pytest.raises(pyide.LimitError, match=cause):
        pyide.Model(text)


@pytest.mark.parametrize(
    "limit",
    ["lexer.MAX_CHARACTERS", "lexer.MAX_TOKENS", "source.MAX_BYTES", "declarations.MAX_STATES"],
)
def test_sizes_are_limited(read, limit, monkeypatch):
    monkeypatch.setattr(f"pyide.model.{limit}", 1)
    with pytest.raises(pyide.LimitError):
        read(TEXT.encode())


def test_the_deepest_expression_survives_all_that_recurses():
    text = "x' = " + "(" * 32 + "x" + " and 1 or 0 if t else 1)" * 32
    deep = pyide.Model(text)
    assert hash(pyide.Model(str(deep))) == hash(deep) and deep == pyide.Model(text)
    assert deep._repr_latex_().count("otherwise") in (0, 32)


def test_what_many_equations_share_is_expanded_once(monkeypatch):
    monkeypatch.setattr("pyide.model.expand.FREE_OPERATIONS", 0)
    lines = ["m = " + " + ".join(f"x{k}" for k in range(500))]
    lines += [f"x{k}' = m(t - 1) + integral(m(s), s, 0, t)" for k in range(500)]
    assert len(pyide.Model("\n".join(lines)).states) == 500
