"""Other libraries' arrays and frames are read for what they mean, or refused with the remedy."""

import datetime

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy.interpolate import splrep
from support import model

import pyide

DECAY = model("y' = -k*y | y(0) = a | k = 0.3 | a = 10")
DRIVEN = model("input u | y' = u | y(0) = 0")
T = np.array([1.0, 2, 3, 4])
TABLE = {"t": T, "y": 10 * np.exp(-0.5 * T)}
HOURS = pd.to_timedelta(T, unit="h")
DURATIONS = {
    "numpy": T.astype("m8[h]"),
    "nanoseconds": T.astype("m8[h]").astype("m8[ns]"),
    "pandas": pd.Series(HOURS),
    "polars": pl.Series(T.astype("m8[h]").astype("m8[ms]")),
    "list": [datetime.timedelta(hours=t) for t in T],
    "objects": np.array([1, 2, 3, np.timedelta64(4, "ns")], dtype=object),
}
DATES = {
    "numpy dates": T.astype("M8[D]").astype("M8[ns]"),
    "zoned": pd.date_range("2020-01-01", periods=4, tz="UTC"),
    "polars dates": pl.Series([datetime.date(2020, 1, day) for day in range(1, 5)]),
}
ENTRANCES = {
    "t_eval": lambda x: pyide.solve(DECAY, (0, 1e30), t_eval=x),
    "reading": lambda x: pyide.solve(DECAY, (0, 5))(x),
    "span": lambda x: pyide.solve(DECAY, (0, list(x)[3])),
    "params": lambda x: pyide.solve(DECAY, (0, 5), params={"k": list(x)[3]}),
    "batch": lambda x: pyide.solve_many(DECAY, (0, 1), params={"a": x}, t_eval=[1]),
    "pair": lambda x: pyide.solve(DRIVEN, (0, 4), inputs={"u": (x, T)}),
    "time column": lambda x: pyide.fit(DECAY, TABLE | {"t": x}, estimate=["k"]),
    "sigma": lambda x: pyide.fit(DECAY, TABLE, estimate=["k"], sigma=x),
    "start": lambda x: pyide.fit(DECAY, TABLE, estimate=["k"], start={"k": list(x)[3]}),
    "order": lambda x: pyide.estimate_order(DECAY, (0, 5), t_eval=x),
    "digits": lambda x: pyide.solve(DECAY, (0, 5), method="past3", steps=4, digits=20, t_eval=x),
}


@pytest.mark.parametrize("where", ENTRANCES)
@pytest.mark.parametrize("kind", DURATIONS | DATES)
def test_durations_and_dates_are_not_counts_of_their_storage_unit(where, kind):
    with pytest.raises(pyide.Error, match="durations" if kind in DURATIONS else "dates"):
        ENTRANCES[where]((DURATIONS | DATES)[kind])


@pytest.mark.parametrize("kind", [*DURATIONS][:-1])
def test_the_advice_for_durations_gives_hours(kind):
    with pytest.raises(pyide.Error) as caught:
        ENTRANCES["reading"](DURATIONS[kind])
    advice = str(caught.value).partition("in hours by ")[2]
    assert list(eval(advice, {"np": np, "x": DURATIONS[kind]})) == list(T)


@pytest.mark.parametrize("where", ["t_eval", "reading", "span", "params", "time column", "start"])
def test_what_lies_under_a_mask_is_never_used(where):
    with pytest.raises(pyide.Error):
        ENTRANCES[where](np.ma.masked_equal(T, 4))


@pytest.mark.parametrize(
    "column",
    [np.ma.masked_equal([1.0, -9], -9), pd.array([1, None]), pl.Series([1, None]), [1, pd.NA]],
)
def test_a_missing_parameter_fails_its_own_run(column):
    batch = pyide.solve_many(DECAY, (0, 1), params={"k": column}, t_eval=[1])
    assert list(batch.ok) == [True, False]


def test_complex_numbers_keep_their_imaginary_parts_or_are_refused():
    for where in ("t_eval", "params", "batch", "pair"):
        with pytest.raises(pyide.Error, match="complex"):
            ENTRANCES[where]((T + 1j).astype(np.complex64))


@pytest.mark.parametrize("end", [0.3, 0.7, 1 / 3])
def test_single_precision_times_reach_the_end_of_the_span(end):
    times = np.linspace(0, end, 4, dtype=np.float32)
    sol = pyide.solve(DECAY, (0, end), t_eval=times)
    assert sol.t == pytest.approx(times) and sol(times)[0] == pytest.approx(sol.y[0])
    assert pyide.solve_many(DECAY, (0, end), params={}, t_eval=times).ok.all()


def test_a_single_precision_time_is_the_decimal_that_it_prints_as():
    dosed = model("y' = 0 | y(0.1) = 0 | at 0.7: y += 1")
    times = np.float32([0.1, 0.7])
    assert list(pyide.solve(dosed, times, t_eval=times).y[0]) == [0, 1]
    pair = np.float32([0, 0.7]), [1, 1]
    assert pyide.solve(DRIVEN, (0, 0.7), inputs={"u": pair})(0.7, "y") == pytest.approx(0.7)


FRAME = pd.DataFrame(TABLE | {"run": 0, "when": HOURS, "note": "10 mg"})
FRAMES = {
    "polars": pl.DataFrame(TABLE | {"note": ["a", "b", None, "d"]}),
    "lazy": pl.LazyFrame(TABLE),
    "nulls": pl.DataFrame({"t": [*T, 5.0], "y": [*TABLE["y"], None]}),
    "levels of rows": FRAME.set_index(["run", "t"]),
    "levels of columns": FRAME.set_axis(pd.MultiIndex.from_product([FRAME, [""]]), axis=1),
    "series": FRAME.set_index("t")["y"],
    "repeated names": pd.concat([FRAME, FRAME["note"]], axis=1),
    "single precision": FRAME[["t", "y"]].astype("float32"),
}


@pytest.mark.parametrize("kind", FRAMES)
def test_every_frame_is_a_table_of_data(kind):
    assert pyide.fit(DECAY, FRAMES[kind], estimate=["k"]).params["k"] == pytest.approx(0.5)


def test_columns_of_several_levels_are_named_by_tuples():
    both = pd.concat([FRAME.assign(y=FRAME.y + d) for d in (-1, 1)])
    summary = both.groupby("t")[["y"]].agg(["mean", "std"])
    fit = pyide.fit(
        DECAY, summary, estimate=["k"], observe={"y": ("y", "mean")}, sigma=("y", "std")
    )
    assert fit.params["k"] == pytest.approx(0.5)


def test_every_frame_is_a_table_of_parameters():
    runs = {"k": [1.0, 2.0], "a": [3, 4]}
    frame = pd.DataFrame(runs)
    for params in (pl.DataFrame(runs), frame.set_index("k"), frame.to_records(index=False)):
        batch = pyide.solve_many(DECAY, (0, 1), params=params, t_eval=[1])
        assert batch["y"][:, 0] == pytest.approx([3 * np.exp(-1), 4 * np.exp(-2)], rel=1e-5)
    with pytest.raises(pyide.Error, match="twice"):
        pyide.solve_many(DECAY, (0, 1), params=frame.set_axis(["k", "k"], axis=1), t_eval=[1])


def test_names_may_come_as_arrays():
    for names in (np.array(["k", "a"]), pd.Index(["k", "a"]), pl.Series(["k", "a"])):
        assert pyide.fit(DECAY, TABLE, estimate=names, log=names).params["k"] == pytest.approx(0.5)
        assert pyide.solve(DECAY, (0, 1), sensitivities=names).sensitivity(0, "y", "a") == 1


def test_series_in_different_orders_are_not_paired_in_silence():
    frame = pd.DataFrame(TABLE | {"s": [1, 2, 3, 4]})
    backwards, options = frame[::-1], {"estimate": ["k"], "start": {"k": 0.3}}
    for call in (
        lambda: pyide.fit(DECAY, {"t": frame.t, "y": backwards.y}, **options),
        lambda: pyide.fit(DECAY, backwards, sigma=frame.s, **options),
        lambda: pyide.solve(DRIVEN, (0, 0), inputs={"u": (frame.t - 1, backwards.y)}),
        lambda: pyide.solve_many(
            DECAY, (0, 1), params={"k": frame.t, "a": backwards.y}, t_eval=[1]
        ),
    ):
        with pytest.warns(UserWarning, match="paired by position"):
            call()


def test_a_falling_pair_and_the_tuple_of_splrep_are_inputs():
    x = np.arange(6.0)
    for given in ((x[::-1], x[::-1] ** 2), splrep(x, x**2)):
        assert pyide.solve(DRIVEN, (0, 3), inputs={"u": given})(3, "y") == pytest.approx(9)
