"""Threads, forks and other processes get the results that one thread would."""

import gc
import os
import pickle
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import mpmath
import pytest
from support import model

import pyide
from pyide.compiler import native
from pyide.model.model import _UNPICKLING
from pyide.simulate import literal, plan

PRECISE = {"method": "past3", "steps": 8}
DRIVEN = model("input u | y' = u - y | y(0) = 1")


def test_precise_solves_in_two_threads_keep_their_own_digits():
    began, other_began = threading.Event(), threading.Event()

    def solve(digits, announce=None):
        def u(t):
            if announce and not isinstance(t, float) and not announce.is_set():
                announce.set()
                other_began.wait(0.3)  # gives the other thread its chance to interfere
            return mpmath.sin(t)

        return pyide.solve(DRIVEN, (0, 1), digits=digits, inputs={"u": u}, **PRECISE).y[0, -1]

    alone, before = solve(50), mpmath.mp.prec
    with ThreadPoolExecutor(2) as pool:
        fine = pool.submit(solve, 50, began)
        assert began.wait(60)
        pool.submit(solve, 20, other_began).result()
    assert fine.result() == alone and mpmath.mp.prec == before


def test_an_input_that_lowers_the_precision_is_caught():
    def u(t):
        mpmath.mp.dps = 15
        return t

    with pytest.raises(pyide.Error, match="precision was changed"):
        pyide.solve(DRIVEN, (0, 1), digits=40, inputs={"u": u}, **PRECISE)


def test_a_precise_solution_pickles():
    sol = pyide.solve(model("y' = -y | y(0) = 1 | z = y/3"), (0, 1), digits=30, **PRECISE)
    assert pickle.loads(pickle.dumps(sol))(0.5, "z") == sol(0.5, "z")


def llvmlites_lock():
    from llvmlite.binding import ffi

    return ffi.lib._lock


LOCKS = {
    "compiler": lambda: native._LLVM_LOCK,
    "llvmlite": llvmlites_lock,
    "unpickling": lambda: _UNPICKLING,
    "precision": lambda: literal.precision(20),
    "cached property": None,
}


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
@pytest.mark.parametrize("lock", LOCKS)
def test_a_child_forked_while_a_thread_holds_a_lock_can_work(lock, monkeypatch):
    held, forked, compile_jacobian = threading.Event(), threading.Event(), plan.compile_jacobian

    def linger(*args):
        if not held.is_set():
            held.set()
            forked.wait(0.3)  # a fork may wait for this lock
        return args and compile_jacobian(*args)

    def hold():
        if LOCKS[lock] is None:
            return pyide.solve(model("y' = -2*y | y(0) = 1"), (0, 1), method="radau")
        with LOCKS[lock]():
            return linger()

    monkeypatch.setattr(plan, "compile_jacobian", linger)
    with ThreadPoolExecutor(1) as pool:
        pool.submit(hold)
        assert held.wait(60)
        if (child := os.fork()) == 0:
            try:
                signal.signal(signal.SIGALRM, signal.SIG_DFL)
                signal.alarm(60)  # ends a deadlock
                fresh = pickle.loads(pickle.dumps(model("y' = -3.21*y | y(0) = 1")))
                pyide.solve(fresh, (0, 1), method="radau")
                pyide.solve(fresh, (0, 1), digits=20, **PRECISE)
                os._exit(0)
            finally:
                os._exit(1)
        forked.set()
    assert os.waitpid(child, 0)[1] == 0


ON_DASKS_WIRE = """
from concurrent.futures import Future
import distributed, pyide
from distributed.protocol import pickle as wire

class OutOfRange(Exception):
    def __init__(self, low, high):
        super().__init__(f"valid from {low} to {high}")

def u(t):
    if t > 2:
        raise OutOfRange(0, 2)
    return 0.0

class Wire:
    def submit(self, function, *args):
        future = Future()
        future.set_result(wire.loads(wire.dumps(function(*args))))
        return future

model = pyide.Model("input u\\ny' = u - k*y\\ny(0) = 1\\nk = 1")
runs = {"params": {"k": [1, 2]}, "inputs": {"u": u}, "t_eval": [4]}
print(pyide.solve_many(model, (0, 4), executor=Wire(), **runs).errors[1])
print(Wire().submit(lambda: pyide.solve_many(model, (0, 4), **runs)).result().errors[0])
try:
    data = {"t": [4], "y": [1]}
    pyide.fit(model, data, estimate=["k"], inputs={"u": u}, starts=2, executor=Wire())
except pyide.SolveError as error:
    print(error)
"""


def test_failures_come_back_from_dask_whatever_an_input_raised():
    """Importing Dask changes how every error is pickled, so this needs a process of its own."""
    pytest.importorskip("distributed")
    done = subprocess.run([sys.executable, "-c", ON_DASKS_WIRE], capture_output=True, text=True)
    assert done.stdout.count("valid from 0 to 2") == 3, done.stderr


@pytest.mark.parametrize("enabled", [True, False])
def test_a_long_text_leaves_the_collector_as_it_was(enabled):
    (gc.enable if enabled else gc.disable)()
    try:
        with pytest.raises(pyide.ModelError):
            pyide.Model(" " * 200_000 + "x' = ")
        assert gc.isenabled() == enabled
    finally:
        gc.enable()
