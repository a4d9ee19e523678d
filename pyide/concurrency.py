"""Locks and caches that stay usable in a process forked while another thread was using them."""

from __future__ import annotations

import contextlib
import gc
import os
import threading
from collections.abc import Callable, Iterator
from typing import Any, Generic, TypeVar, cast

T = TypeVar("T")


def at_fork(**hooks: Callable[[], object]) -> None:
    """Call `os.register_at_fork`, on the systems that can fork."""
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(**hooks)


class ProcessLock:
    """A reentrant lock for a whole module. A child does not inherit other threads' hold on it."""

    def __init__(self) -> None:
        self._lock = threading.RLock()
        at_fork(after_in_child=self._free)

    def __enter__(self) -> None:
        self._lock.acquire()

    def __exit__(self, *raised: object) -> None:
        self._lock.release()

    def _free(self) -> None:
        if self._lock.acquire(blocking=False):
            self._lock.release()
        else:  # the thread that holds it does not exist here
            self._lock = threading.RLock()


_paused_collector = threading.Event()


@contextlib.contextmanager
def collector_paused() -> Iterator[None]:
    """For building very many objects, which the cycle collector would scan again and again."""
    if not gc.isenabled():
        yield
        return
    _paused_collector.set()
    gc.disable()
    try:
        yield
    finally:
        _resume_collector()


def _resume_collector() -> None:
    if _paused_collector.is_set():
        _paused_collector.clear()
        gc.enable()


at_fork(after_in_child=_resume_collector)


class cached_property(Generic[T]):
    """functools.cached_property, without the lock that in Python 3.11 all instances share."""

    def __init__(self, compute: Callable[[Any], T]) -> None:
        self.compute = compute
        self.__doc__ = compute.__doc__

    def __get__(self, instance: Any, owner: type | None = None) -> T:
        if instance is None:
            return cast(T, self)
        value = instance.__dict__[self.compute.__name__] = self.compute(instance)
        return value
