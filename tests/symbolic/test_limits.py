import os
import subprocess
import sys

import pytest
from symbolic import tasks

from pyide import LimitError, ModelError
from pyide.symbolic import limits

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs signals")


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the limit")
def test_flint_running_out_of_memory_is_a_limit_error():
    with pytest.raises(LimitError, match=r"memory limit of 0\.375 GiB") as caught:
        limits.run(tasks.swells, timeout=60, memory=3 * 2**27)
    assert caught.value.partial == "first"


def test_the_childs_errors_are_raised():
    with pytest.raises(ModelError, match="no good"):
        limits.run(tasks.objects, timeout=60)


@posix
def test_an_interrupt_ends_the_child(tmp_path):
    with pytest.raises(KeyboardInterrupt):
        limits.run(tasks.interrupts_its_parent, tmp_path / "pid", timeout=60)
    with pytest.raises(ProcessLookupError):
        os.kill(int((tmp_path / "pid").read_text()), 0)


def test_a_script_needs_no_main_guard_and_no_sympy(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        "import sys, pyide\n"
        "print('started', 'flint' in sys.modules)\n"
        "print(dict(pyide.identifiability(pyide.Model(\"x' = -a*x\"), ['x'])))\n"
        "print('sympy' in sys.modules)\n"
    )
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, check=True)
    assert done.stdout.splitlines() == ["started False", "{'a': 'global'}", "False"]


def test_a_greeting_at_pythons_start_is_not_taken_for_a_result(tmp_path, monkeypatch):
    (tmp_path / "sitecustomize.py").write_text("print('Site modules loaded', flush=True)\n")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    with pytest.raises(ModelError, match="no good"):
        limits.run(tasks.objects, timeout=60)
