"""Keeps the linear algebra of a fit from fighting other processes for the cores."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext

from threadpoolctl import threadpool_limits


@contextmanager
def one_thread(needed: bool = True) -> Iterator[None]:
    """Hold BLAS to one thread while matrices of middling size are factored.

    They are just large enough for it to use threads, which gain nothing at that size, and cost a
    factor of fifty when other processes hold the cores.
    """
    with threadpool_limits(1, "blas") if needed else nullcontext():
        yield
