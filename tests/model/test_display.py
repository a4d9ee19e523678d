"""A model as typeset equations, and as fluxes."""

import pytest
from support import model

from pyide.model.fluxes import fluxes


@pytest.mark.parametrize(
    ("text", "latex"),
    [
        ("-beta*S*I/N/2", r"-\frac{\beta\,S\,I}{N \cdot 2}"),
        ("a - (b - c) + -d", "a - (b - c) + (-d)"),
        ("a*(b + c)*-d", r"a \cdot (b + c)\,(-d)"),
        ("(-a)^2 - a^-b^2", "(-a)^{2} - a^{-b^{2}}"),
        ("(a/b)^2", r"\left(\frac{a}{b}\right)^{2}"),
        ("2*3*1e-7^k12", r"2 \cdot 3\,(10^{-7})^{k_{12}}"),
        ("x'(t - tau_max)", r"x'(t - \tau_{\mathrm{max}})"),
        ("integral(x(s) + 1, s, -inf, t)", r"\int_{-\infty}^{t} (x(s) + 1)\,\mathrm{d}s"),
        ("gamma*gamma(abs(a))", r"\gamma\,\Gamma(\left|a\right|)"),
        ("a if t <= 1 else b", r"\begin{cases} a & \text{if } t \leq 1 \\ b & \text{otherwise}"),
        (r"`$}\end<b>`", r"\mathrm{\$\}\backslash end{<}b{>}}"),
    ],
)
def test_typesetting_keeps_the_meaning(text, latex):
    assert f"x' &= {latex}" in model(f"x' = {text}")._repr_latex_()


def test_a_large_model_is_cut_short():
    long = " + ".join(f"k{k}" for k in range(2000))
    page = model(f"y' = {long} | " + " | ".join(f"x{k}' = 1" for k in range(99)))._repr_latex_()
    assert len(page) < 2000 and "40 more statements" in page


def test_a_term_that_one_loses_and_another_gains_is_a_flux():
    balances = model("x' = u - k*(x - y) - V*x/(K + x) + a - a | y' = x*k - (k + m)*y | z' = 0")
    found = {pair: [x.key for x in terms] for pair, terms in fluxes(balances._statements).items()}
    assert found == {
        (None, "x"): [(("u",), ())],
        ("x", "y"): [(("k", "x"), ())],
        ("y", "x"): [(("k", "y"), ())],
        ("x", None): [(("V", "x"), ("K + x",))],
        ("y", None): [(("m", "y"), ())],
    }
