"""solve_many, and the executors that it shares with multi-starts and profiles."""

import gc
import multiprocessing
import os
import pickle
import signal
import subprocess
import sys
import time
import weakref
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor, wait

import numpy as np
import pytest
from support import error, model

import pyide
from pyide.compiler.programs import compile_dynamics
from pyide.model.model import UNPICKLED_KEPT

MACKEY_GLASS = model(
    "y' = b*y(t - tau)/(1 + y(t - tau)^10) - y | y(t < 0) = 0.5 | b = 2 | tau = 2"
)  # chaotic, so that a difference in the last bit shows
LAGS = np.linspace(0.5, 3, 70)
TIMES = np.linspace(0, 60, 13)
BLOW_UP = model("y' = a*y^2 | y(0) = 1")

posix = pytest.mark.skipif(os.name != "posix", reason="it sends signals")


def sweep(**options):
    """A batch with sensitivities, in which runs 5 and 41 fail."""
    lags = LAGS.copy()
    lags[[5, 41]] = -1, np.nan
    return pyide.solve_many(
        MACKEY_GLASS, (0, 60), params={"tau": lags}, t_eval=TIMES, sensitivities=["b"], **options
    )


def bits(batch):
    return (
        batch.y.tobytes(),
        batch.sensitivity("y", "b").tobytes(),
        batch.ok.tolist(),
        [(run, type(failure)) for run, failure in batch.errors.items()],
    )


@pytest.fixture(scope="module")
def serial():
    batch = sweep(threads=1)
    assert list(batch.errors) == [5, 41]
    return bits(batch)


@pytest.mark.parametrize("dense_output", [True, False])
@pytest.mark.parametrize("method", ["auto", "dopri5", "radau"])
def test_each_run_is_what_solve_gives(method, dense_output):
    options = {"t_eval": TIMES[[3, 0, 12, 3, 7]], "method": method, "dense_output": dense_output}
    batch = pyide.solve_many(MACKEY_GLASS, (0, 60), params={"tau": LAGS[::9], "b": 1.9}, **options)
    assert batch.y.shape == (8, 1, 5)
    assert batch.ok.all() and not batch.errors
    np.testing.assert_array_equal(batch.t, options["t_eval"])
    for tau, y in zip(LAGS[::9], batch["y"], strict=True):
        alone = pyide.solve(MACKEY_GLASS, (0, 60), params={"tau": tau, "b": 1.9}, **options)
        np.testing.assert_array_equal(y, alone["y"])


def test_integrals_and_inputs():
    forced = model("input u | y' = u - k*integral(y(s)/(1 + t - s), s, 0, t) | y(0) = 1")
    options = {"t_eval": [1, 4], "inputs": {"u": (np.arange(5), [0, 1, 0, 2, 1])}}
    batch = pyide.solve_many(forced, (0, 4), params={"k": [1, 2, 3]}, threads=2, **options)
    alone = [pyide.solve(forced, (0, 4), params={"k": k}, **options).y for k in (1, 2, 3)]
    np.testing.assert_array_equal(batch.y, alone)


def test_a_stopped_run_succeeds_and_is_nan_afterwards():
    falling = model("h' = -v | h(0) = 1 | when h < 0: stop")
    batch = pyide.solve_many(falling, (0, 2), params={"v": [0.25, 1]}, t_eval=[0.5, 1.5])
    assert batch.ok.all()
    np.testing.assert_allclose(batch["h"], [[0.875, 0.625], [0.5, np.nan]])


@pytest.mark.parametrize("threads", [1, 2])
def test_a_failed_run_costs_only_itself(threads):
    a, t = np.linspace(-1, 0.4, 200), np.array([0.25, 2])
    a[[0, 77, 78, 199]] = 1, 2, np.nan, 4
    batch = pyide.solve_many(BLOW_UP, (0, 2), params={"a": a}, t_eval=t, threads=threads)
    assert list(batch.errors) == np.flatnonzero(~batch.ok).tolist() == [0, 77, 78, 199]
    assert np.isnan(batch.y[~batch.ok]).all()
    assert error(batch["y"][batch.ok], 1 / (1 - a[batch.ok, None] * t)) < 1e-4
    assert isinstance(batch.errors[77], pyide.SolveError)
    assert batch.errors[77].t == pytest.approx(0.5, rel=1e-4)
    assert "'a' is NaN" in str(batch.errors[78])
    assert "200 runs (4 failed)" in repr(batch)


def test_an_input_that_raises_costs_only_its_run():
    def u(t):
        if t > 5:
            raise ZeroDivisionError
        return 1.0

    reader = model("input u | y' = u(a*t) | y(0) = 0")
    a = np.r_[np.ones(20), 9, np.ones(20)]
    batch = pyide.solve_many(
        reader, (0, 1), params={"a": a}, inputs={"u": u}, t_eval=[1], threads=1, max_step=1
    )
    assert list(batch.errors) == [20]
    assert isinstance(batch.errors[20].__cause__, ZeroDivisionError)
    assert error(batch.y[batch.ok], 1) < 1e-12


@pytest.mark.parametrize("threads", [1, 3])
def test_stiff_runs_switch_method_among_others(threads):
    tracking = model("y' = -k*(y - cos(t)) - sin(t) | y(0) = 1")
    k, t = np.tile([1, 1e7, 10, 1e5], 10), np.linspace(0, 10, 6)
    options = {"t_eval": t, "max_steps": 2000}  # far too few for an explicit method
    batch = pyide.solve_many(tracking, (0, 10), params={"k": k}, threads=threads, **options)
    assert batch.ok.all()
    assert error(batch["y"], np.cos(t)) < 1e-4
    alone = pyide.solve(tracking, (0, 10), params={"k": 1e7}, **options)
    np.testing.assert_array_equal(batch.y[37], alone.y)


def test_sensitivities_of_both_orders():
    decay = model("y' = -k*y | y(0) = c | c = 3")
    k, t = np.array([[0.5], [1], [2]]), np.array([0, 1, 2])
    batch = pyide.solve_many(
        decay, (0, 2), params={"k": k.ravel()}, t_eval=t, rtol=1e-10, atol=1e-12,
        sensitivities=iter(["k", "c"]), second_order=True,
    )  # fmt: skip
    assert error(batch.sensitivity("y", "k"), -3 * t * np.exp(-k * t)) < 1e-8
    assert error(batch.sensitivity("y", "c"), np.exp(-k * t)) < 1e-8
    assert error(batch.sensitivity("y", "c", "k"), -t * np.exp(-k * t)) < 1e-8


def test_one_sided_derivatives_warn_once_for_the_batch():
    doses = model("y' = 1 | y(0) = 0 | at a: y = 2*y | at 1: y += 1")
    with ThreadPoolExecutor(1) as pool, pytest.warns(UserWarning, match="2 run.*being 1") as seen:
        pyide.solve_many(
            doses, (0, 2), params={"a": [0.5, 1, 1]}, t_eval=[2], sensitivities=["a"], executor=pool
        )
    assert len(seen) == 1


def test_a_data_frame_is_a_table_and_so_is_no_row():
    import pandas

    frame = pandas.DataFrame({"a": [-1, 0]}, index=[7, 3])
    batch = pyide.solve_many(BLOW_UP, (0, 1), params=frame, t_eval=[1])
    assert error(batch.y.ravel(), [0.5, 1]) < 1e-5
    assert pyide.solve_many(BLOW_UP, (0, 1), params=frame[:0], t_eval=[1]).y.shape == (0, 1, 1)


def test_a_batch_never_changes_even_after_pickling():
    times = np.array([0.25, 2])
    batch = pyide.solve_many(BLOW_UP, (0, 2), params={"a": [-1, 1]}, t_eval=times)
    times[0] = 0
    for each in (batch, pickle.loads(pickle.dumps(batch))):
        assert each.t.tolist() == [0.25, 2]
        np.testing.assert_array_equal(each.y, batch.y)
        assert each.errors[1].t == batch.errors[1].t
        with pytest.raises(ValueError, match="read-only"):
            each.y[0] = 0
        with pytest.raises(TypeError):
            each.errors[0] = each.errors[1]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"params": {"tau": [1, 2], "b": [1, 2, 3]}}, "one for every run"),
        ({"params": {"tau": [[1, 2]]}}, "one for every run"),
        ({"params": {"tau": ["long"]}}, "real numbers"),
        ({"params": {"tau": np.array([1 + 1j])}}, "real numbers"),
        ({"params": {"Tau": [1]}}, "did you mean 'tau'"),
        ({"params": [1, 2]}, "params maps"),
        ({"t_eval": None}, "t_eval"),
        ({"t_eval": [2]}, "t_eval"),
        ({"threads": 0}, "threads"),
        ({"executor": 4}, "Executor"),
    ],
)
def test_mistakes_are_refused(options, cause):
    with pytest.raises(pyide.Error, match=cause):
        pyide.solve_many(MACKEY_GLASS, (0, 1), **{"params": {}, "t_eval": [1]} | options)


@pytest.mark.parametrize("threads", [None, 2, 7, 100])
def test_any_number_of_threads_gives_the_same_bits(threads, serial):
    assert bits(sweep(threads=threads)) == serial


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="no CPU affinity here")
def test_the_default_number_of_threads_follows_cpu_affinity(monkeypatch):
    pools = []

    def counted(threads):
        pools.append(threads)
        return ThreadPoolExecutor(threads)

    monkeypatch.setattr("pyide.simulate.batch.ThreadPoolExecutor", counted)
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(allowed)})
    try:
        sweep()
    finally:
        os.sched_setaffinity(0, allowed)
    assert pools == []
    monkeypatch.setattr("os.sched_getaffinity", lambda pid: {3, 8, 9})
    sweep()
    assert pools == [3]


ENDLESS = """
import os, signal, sys, threading, pyide

def u(t):
    os.write(1, b"begun\\n")
    return 1.0

signal.signal(signal.SIGINT, signal.default_int_handler)
try:
    pyide.solve_many(
        pyide.Model("input u\\nx' = w*v\\nv' = -w*x\\nx(0) = u(0)\\nv(0) = 0"), (0, 1e9),
        params={"w": range(10, 50)}, inputs={"u": u}, t_eval=[1e9], dense_output=False,
        max_steps=10**12, threads=int(sys.argv[1]),
    )
except KeyboardInterrupt:
    print("interrupted, with threads left:", threading.active_count())
"""


@posix
@pytest.mark.parametrize("threads", ["1", "2"])
def test_ctrl_c_ends_runs_that_would_take_hours(threads):
    command = [sys.executable, "-c", ENDLESS, threads]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as job:
        try:
            assert job.stdout.readline() == "begun\n"
            time.sleep(0.1)  # for it to leave the input and go back to the core
            job.send_signal(signal.SIGINT)
            assert job.communicate(timeout=60)[0].endswith("interrupted, with threads left: 1\n")
        finally:
            job.kill()


def test_ctrl_c_cancels_what_an_executor_has_not_begun():
    futures = []

    class Interrupted(Executor):
        def submit(self, *task):
            futures.append(Future())
            if len(futures) == 10:
                raise KeyboardInterrupt
            return futures[-1]

    with pytest.raises(KeyboardInterrupt):
        sweep(executor=Interrupted())
    assert all(future.cancelled() for future in futures[:9])


def test_a_worker_compiles_once(monkeypatch):
    compiled, sent = [], []

    def counted(*arguments):
        compiled.append(arguments)
        return compile_dynamics(*arguments)

    class Pickling(ThreadPoolExecutor):
        def submit(self, *task):
            sent.append(task)
            return super().submit(*pickle.loads(pickle.dumps(task)))

    monkeypatch.setattr("pyide.simulate.plan.compile_dynamics", counted)
    fresh = model("once' = -k*once | once(0) = 1")
    with Pickling(1) as worker:
        pyide.solve_many(fresh, (0, 1), params={"k": LAGS}, t_eval=[1], executor=worker)
    assert 10 < len(sent) < len(LAGS)
    assert len(compiled) == 2  # for the caller and for the worker


def test_unpickled_models_are_not_kept_for_ever():
    def copy(k):
        return pickle.loads(pickle.dumps(model(f"kept' = {k}")))

    first = weakref.ref(copy(0))
    assert first() is copy(0)
    for k in range(UNPICKLED_KEPT):
        copy(k + 1)
    gc.collect()
    assert first() is None


def test_unpickling_does_not_repeat_warnings():
    with pytest.warns(UserWarning, match="never used"):
        doubtful = model("y' = 1 | K(u) = 2*u")
    assert pickle.loads(pickle.dumps(doubtful)) == doubtful  # a warning would be an error here


def test_processes_give_the_same_bits(serial):
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        assert bits(sweep(executor=pool)) == serial
        assert bits(sweep(executor=pool, threads=2)) == serial


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    import dask
    from distributed import Client, LocalCluster

    with (
        dask.config.set({"temporary-directory": str(tmp_path_factory.mktemp("dask"))}),
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},  # its health checks remain
        ) as cluster,
        Client(cluster) as client,
    ):
        yield client


def test_dask_gives_the_same_bits(client, serial):
    assert bits(sweep(executor=client.get_executor())) == serial


def test_multi_start_and_profiles_on_dask_equal_serial_ones(client):
    spring = model("x'' = -w^2*x | x(0) = a | x'(0) = 0")
    t = np.linspace(0, 6, 25)
    data = {"t": t, "x": np.cos(3 * t) + np.random.default_rng(0).normal(0, 0.05, t.size)}

    def estimates(executor):
        fit = pyide.fit(
            spring, data, estimate=["w", "a"], start={"w": 1, "a": 1},
            bounds={"w": (0.5, 4), "a": (0.1, 2)}, starts=8, executor=executor,
        )  # fmt: skip
        return dict(fit.params), fit.ssr, fit.profile("w", executor=executor).interval

    here = estimates(None)
    assert here[0]["w"] == pytest.approx(3, abs=0.02)
    assert estimates(client.get_executor()) == here


@posix
def test_killing_a_dask_worker_in_mid_batch_loses_nothing(client, serial):
    address, pid = min(client.run(os.getpid).items())
    dask, futures, lost = client.get_executor(pure=False), [], []

    class Unlucky(Executor):
        """The worker freezes after some chunks, so that it surely dies with others in hand."""

        def submit(self, *task):
            if len(futures) == 10:
                wait(futures)
                os.kill(pid, signal.SIGSTOP)
            if len(futures) == 25:
                for _ in range(1000):
                    lost.extend(client.processing()[address])
                    if lost:
                        break
                    time.sleep(0.01)
                os.kill(pid, signal.SIGKILL)
            futures.append(dask.submit(*task))
            return futures[-1]

    assert bits(sweep(executor=Unlucky())) == serial
    assert lost
    client.wait_for_workers(2)  # the cluster replaces it, and should not be closed meanwhile
    assert pid not in client.run(os.getpid).values()
