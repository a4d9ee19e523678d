"""Columns are matched to a model by name, or refused with the reason."""

import pickle

import numpy as np
import pandas as pd
import pytest

import pyide
from pyide.errors import OptionError
from pyide.estimate import Experiment
from pyide.estimate.data import match

MODEL = pyide.Model("x' = -k*x\ny' = k*x\nN = x + y\nx(0) = 1\ny(0) = 0")
TABLE = {"Time": [2, 0, 1, 1], "x": [0.2, 1.0, np.nan, 0.4], "total": [4, 1, 2, 3]}


def measured(data, **options):
    (dataset,) = match(MODEL, data, **options)
    return {each.name: (list(each.times), list(each.values)) for each in dataset.series}


def test_times_are_sorted_and_missing_values_dropped():
    assert measured(TABLE, observe={"N": "total"}) == {
        "x": ([0, 1, 2], [1.0, 0.4, 0.2]),
        "N": ([0, 1, 1, 2], [1, 2, 3, 4]),
    }


def test_every_form_of_table_gives_the_same_series(tmp_path):
    frame = pd.DataFrame(TABLE)
    frame.to_csv(tmp_path / "table.csv")
    forms = [
        frame,
        frame.set_index("Time"),
        frame.convert_dtypes(),
        frame.to_records(),
        tmp_path / "table.csv",
        TABLE | {"x": [0.2, 1.0, None, 0.4]},
        TABLE | {"x": np.ma.masked_equal([0.2, 1.0, -9, 0.4], -9)},
        Experiment(TABLE),
    ]
    for form in forms:
        assert measured(form) == measured(TABLE)


def test_an_observed_column_is_not_matched_by_its_name_too():
    assert list(measured(TABLE, observe={"y": "x"})) == ["y"]


@pytest.mark.parametrize("sigma", [[4, 1, 2, 3], "total", {"x": "total"}, {"x": [4, 1, None, 3]}])
def test_sigma_follows_its_row(sigma):
    assert list(match(MODEL, TABLE, sigma=sigma)[0].series[0].sigma) == [1, 3, 4]


def test_an_experiment_overrides_the_call():
    experiment = pickle.loads(pickle.dumps(Experiment(TABLE, params={"k": 2})))
    first, second = match(MODEL, [experiment, TABLE], params={"k": 1})
    assert (first.params, second.params) == ({"k": 2}, {"k": 1})
    assert "'k': 2" in repr(experiment)


def test_a_column_in_the_wrong_case_is_not_dropped_in_silence():
    with pytest.warns(UserWarning, match="'Y' is not used"):
        assert list(measured(TABLE | {"Y": [1, 2, 3, 4]})) == ["x"]


@pytest.mark.parametrize(
    ("data", "options", "cause"),
    [
        ({"day": [1], "x": [1]}, {}, "must be the time"),
        ({"t": [1], "z": [1]}, {}, r"none of the columns \['z'\]"),
        ({"t": [1, 2], "x": [1]}, {}, "1 values, but there are 2 times"),
        ({"t": [1, np.nan], "x": [1, 2]}, {}, "row 2: the time is missing"),
        ({"t": [1, 2], "x": [1, np.inf]}, {}, "row 2.*infinite"),
        ({"t": [1], "x": ["low"]}, {}, "must hold numbers"),
        ({"t": [1], "x": [[1, 2]]}, {}, "shape"),
        ({"t": [1], "x": [np.nan]}, {}, "hold no values"),
        ({"t": pd.to_datetime(["2020-01-01"]), "x": [1]}, {}, "convert it"),
        (np.ones((3, 2)), {}, "data is a path"),
        ([TABLE, {"t": [1]}], {}, "experiment 2"),
        (TABLE, {"observe": {"total": "N"}}, "not a state or a definition"),
        (TABLE, {"observe": {"N": "totl"}}, "did you mean 'total'"),
        (TABLE, {"sigma": 0}, "not positive"),
        (TABLE, {"sigma": [1, 1]}, "2 values"),
        (TABLE, {"sigma": {"y": 1}}, "no entry for 'x'"),
    ],
)
def test_a_mismatch_is_named(data, options, cause):
    with pytest.raises((pyide.DataError, OptionError), match=cause):
        match(MODEL, data, **options)
