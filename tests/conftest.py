"""Settings of the whole suite."""

import signal

import pytest


@pytest.fixture(autouse=True, scope="session")
def _ctrl_c_interrupts():
    """A shell's background job inherits SIGINT as ignored, and would pass that on to its children.

    A handler is not inherited, so with one in place every child starts with the default.
    """
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, previous)
