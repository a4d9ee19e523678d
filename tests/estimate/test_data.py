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


CLEAN = {"x": ([1, 2, 3], [6, 3.75, 2.25])}
BESIDE = {
    "units": "t,x,dose\n1,6,10 mg\n2,3.75,10 mg\n3,2.25,10 mg",
    "identifiers": "id,t,x\n1,1,6\n2a,2,3.75\n3,3,2.25",
    "another assay": "t,x,z\n1,6,<0.5\n2,3.75,inf\n3,2.25,#DIV/0!",
    "another decimal mark": "t\tz\tx\n1\t0,5\t6\n2\t1,5\t3.75\n3\t2\t2.25",
    "repeated names": "t,unit,x,unit\n1,h,6,mg\n2,h,3.75,mg\n3,h,2.25,mg",
    "no name": "t,,x\n1,a,6\n2,,3.75\n3,5,2.25",
    "remarks left off": "t,x,note\n1,6\n2,3.75,redo\n3,2.25",
    "commas in remarks": "t,x,note\n1,6,\n2,3.75,cloudy, 2 tubes\n3,2.25,",
    "a row of remarks": "t,x,note\n1,6,\n,,new batch\n2,3.75,\n3,2.25,",
    "a constant amount": "t,x,amt\n1,6,100\n2,3.75,100\n3,2.25,100",
    "a unit after a comma": "Time, h\tx\n1\t6\n2\t3.75\n3\t2.25",
    "a unit after a space": "Time h\tx\n1\t6\n2\t3.75\n3\t2.25",
}


@pytest.fixture
def saved(tmp_path):
    def save(text):
        (tmp_path / "data.csv").write_text(text)
        return tmp_path / "data.csv"

    return save


@pytest.mark.parametrize("kind", BESIDE)
def test_a_column_that_is_not_fitted_blocks_nothing(saved, kind):
    assert measured(saved(BESIDE[kind])) == CLEAN


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("t,x,z\n1,<0.5,1\n2,3,1", "row 2, column 'x'"),
        ("t,x,x\n1,2,3", "two columns"),
        ("t,x,z\n1,6,1\n2,3", "row 3 has 2 cells"),  # the lost cell may be that of x
        ("t,x,note\n1,6,ok\n2,3,75,ok", "decimal commas"),
        ("t,mass, g,x,z\n1,2,3,4\n2,3,4,5", "row 2 has 4 cells"),
        ("t\tx\tz\n1\t1.234\t0,5", "ambiguous"),
        ("time,x\n2020-03-01,3\n2020-03-02,8", "time since the model's t = 0"),
        ("time,x\n8:30,3\n9:15,8", "time since the model's t = 0"),
        ("Time since dose\tx\n1\t6", "call the time 't'"),
        ("Time, local\tx\n1\t6", "call the time 't'"),
    ],
)
def test_what_could_change_a_fitted_value_is_refused(saved, text, cause):
    with pytest.raises(pyide.DataError, match=cause):
        measured(saved(text))


@pytest.mark.parametrize("flag", ["EVID", "mdv"])
def test_dose_rows_are_left_out_with_a_warning(saved, flag):
    path = saved(f"TIME,AMT,DV,{flag}\n0,100,0,1\n1,.,6,0\n2,.,3.75,0\n3,.,2.25,0")
    for data in (path, pd.read_csv(path)):
        with pytest.warns(UserWarning, match="1 row.*not fitted; doses are not read"):
            assert measured(data, observe={"x": "DV"}) == CLEAN


def test_amounts_alone_are_warned_of(saved):
    with pytest.warns(UserWarning, match="'AMT' seems to mark 1 row"):
        assert measured(saved("t,AMT,x\n0,100,.\n1,.,6\n2,0,3.75\n3,.,2.25")) == CLEAN
