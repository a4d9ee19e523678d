import numpy as np
import pytest

import pyide
from pyide import Model, ModelError


def test_the_lepisme_example():
    model = Model.from_compartments(
        [
            ("x1", "x2", "linear", "k12"),
            ("x2", "x1", "linear", "k21"),
            ("x1", None, "michaelis-menten", "Ve", 7),
        ],
        initial={"x1": 50},
    )
    assert model == Model("""
        x1' = -k12*x1 + k21*x2 - Ve*x1/(7 + x1)
        x2' = k12*x1 - k21*x2
        x1(0) = 50
        x2(0) = 0
    """)


def test_what_leaves_one_compartment_enters_the_other():
    model = Model.from_compartments(
        [
            ("a", "b", "linear", "k + 1"),
            ("b", "free drug", "Michaelis_Menten"),
            ("free drug", "a", "custom", "`free drug`(t - 1)/5 - b/9"),
            (None, "a", "custom", "u"),
            "input u",
            "`free drug`(t < 0) = 0",
        ],
        initial={"a": "dose"},
    )
    params = {"k": 1, "V_b_free drug": 2, "K_b_free drug": 3, "dose": 4}
    assert model.parameters.keys() == params.keys()
    sol = pyide.solve(model, (0, 5), params=params, inputs={"u": lambda t: 0.5}, max_step=1)
    np.testing.assert_allclose(sol.y.sum(axis=0), 4 + sol.t / 2, rtol=1e-12)


def test_an_exchange_is_linear_by_default():
    assert Model.from_compartments([("x", None)]) == Model("x' = -k_x_out*x")


@pytest.mark.parametrize(
    ("exchanges", "message"),
    [
        ([], "no exchanges"),
        ("x", "is a list"),
        ([("x",)], "source, target, law"),
        ([("x", "x")], "are the same"),
        ([(1, 2)], "a compartment is a name"),
        ([("x", "y", "k12")], "no law 'k12'; name one of linear"),
        ([("x", "y", "michaelis-menten", "V")], "followed by 2"),
        ([("x", "y", "custom")], "followed by 1"),
        ([(None, "y", "linear", "k")], "needs a source"),
        ([("x", "y", "linear", "k +")], "the exchange"),
        ([("x", "y", "linear", np.nan)], "not a finite number"),
        ([("x", "y", "custom", "f(x)")], r"in \"x' = .*'f' is called"),
    ],
)
def test_mistakes_are_named(exchanges, message):
    with pytest.raises(ModelError, match=message):
        Model.from_compartments(exchanges)


def test_initial_amounts_belong_to_compartments():
    with pytest.raises(ModelError, match="did you mean 'blood'"):
        Model.from_compartments([("blood", None)], initial={"Blood": 1})
