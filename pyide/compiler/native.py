"""From a tape to machine code, through llvmlite.

The code computes bit for bit what the interpreter does. It names no symbol: it reaches libm and
the core through the table in its machine, so nothing is left for a linker to miss.
"""

from __future__ import annotations

import contextlib
import os
import struct
import sys
import threading
from collections.abc import Iterator, Sequence
from typing import Any

from pyide._core.tape import FIRST_FUNCTION, FIRST_SERVICE, FUNCTION_NAMES, Code
from pyide.compiler.tape import Instruction, Tape
from pyide.concurrency import at_fork

CHUNK = 400  # LLVM's time grows faster than the length of a function
_LLVM_LOCK = threading.RLock()  # llvmlite has one context for all threads

_ARITHMETIC = {Code.ADD: "fadd", Code.SUB: "fsub", Code.MUL: "fmul", Code.DIV: "fdiv"}
_COMPARISONS = {Code.LESS: "olt", Code.LESS_EQUAL: "ole", Code.EQUAL: "oeq"}
_ONE_OPERAND = (Code.NEG, Code.NOT, Code.SQRT, Code.ABS, Code.CALL, Code.STORE, Code.ONLY_IF)
_SIGNATURE = "(ptr %frame, ptr %out, ptr %machine)"
_NAN = "0x7FF8000000000000"


def _hold_llvm() -> None:
    """Make a fork wait until no thread is inside LLVM, which the child could then never enter."""
    _LLVM_LOCK.acquire()
    library = getattr(sys.modules.get("llvmlite.binding.ffi"), "lib", None)
    if library is not None:  # its own lock is also taken, without ours, when code is freed
        _HELD_FOR_FORK.enter_context(library._lock)


def _release_llvm() -> None:
    _HELD_FOR_FORK.close()
    _LLVM_LOCK.release()


_HELD_FOR_FORK = contextlib.ExitStack()
at_fork(before=_hold_llvm, after_in_parent=_release_llvm, after_in_child=_release_llvm)


def compile_tape(tape: Tape) -> tuple[Any, list[int]]:
    """The engine that owns the code, and each function's address: 0 where it is interpreted."""
    addresses = [0] * len(tape.functions)
    hot = [number for number, function in enumerate(tape.functions) if function.hot]
    if not hot or os.environ.get("PYIDE_INTERPRET", "") not in ("", "0"):
        return None, addresses
    text = "\n".join(_module(tape, hot))
    with _LLVM_LOCK:
        try:
            import llvmlite.binding as llvm

            llvm.check_jit_execution()
        except (ImportError, OSError):
            return None, addresses
        llvm.initialize_native_target()
        llvm.initialize_native_asmprinter()
        size = sum(len(tape.functions[number].code) for number in hot)
        machine = llvm.Target.from_default_triple().create_target_machine(
            opt=1 if size < 5000 else 0, jit=True
        )
        # A context keeps every constant that it has seen, so each module gets one of its own.
        with llvm.create_context() as context, llvm.parse_assembly(text, context) as module:
            engine = llvm.create_mcjit_compiler(module, machine)
            try:
                engine.finalize_object()
                for number in hot:
                    addresses[number] = engine.get_function_address(f"f{number}")
            finally:
                engine.remove_module(module)  # the machine code stays with the engine
    return engine, addresses


def _module(tape: Tape, numbers: Sequence[int]) -> Iterator[str]:
    yield "declare double @llvm.sqrt.f64(double)\ndeclare double @llvm.fabs.f64(double)"
    for number in numbers:
        chunks = list(_chunks(tape.functions[number].code))
        spilled = set(tape.shared)
        for chunk in chunks[1:]:
            made = {each[1] for each in chunk if each[0] != Code.STORE}
            spilled.update(x for each in chunk for x in _operands(each) if x not in made)
        names = (
            [f"f{number}"] if len(chunks) == 1 else [f"f{number}.{k}" for k in range(len(chunks))]
        )
        for name, chunk in zip(names, chunks, strict=True):
            yield f"define void @{name}{_SIGNATURE} nounwind {{"
            yield from _Writer(tape, spilled).body(chunk)
            yield "ret void\n}"
        if len(chunks) > 1:
            yield f"define void @f{number}{_SIGNATURE} nounwind {{"
            yield from (f"call void @{name}{_SIGNATURE}" for name in names)
            yield "ret void\n}"


def _chunks(code: Sequence[Instruction]) -> Iterator[Sequence[Instruction]]:
    start = 0
    while len(code) - start > CHUNK:
        end = start + CHUNK + (code[start + CHUNK - 1][0] == Code.ONLY_IF)
        yield code[start:end]
        start = end
    yield code[start:]


def _operands(instruction: Instruction) -> Sequence[int]:
    code = instruction[0]
    if code in (Code.LOAD, Code.SERVICE):
        return ()
    return instruction[2 : 3 if code in _ONE_OPERAND else 5 if code == Code.CHOOSE else 4]


class _Writer:
    """The body of one LLVM function. A register reaches memory only if it is `spilled`."""

    def __init__(self, tape: Tape, spilled: set[int]) -> None:
        self.constants = tape.constants
        self.spilled = spilled
        self.lines: list[str] = []
        self.values: dict[int, str] = {}
        self.arrays: dict[int, str] = {}

    def new(self, expression: str) -> str:
        name = f"%v{len(self.lines)}"
        self.lines.append(f"{name} = {expression}")
        return name

    def slot(self, array: str, index: int) -> str:
        return self.new(f"getelementptr double, ptr {array}, i64 {index}")

    def table(self, index: int) -> str:
        return self.new(
            f"load ptr, ptr {self.new(f'getelementptr ptr, ptr %machine, i64 {index}')}"
        )

    def value(self, register: int) -> str:
        if register in self.constants:
            return "0x" + struct.pack(">d", self.constants[register]).hex()
        if register not in self.values:
            self.values[register] = self.new(f"load double, ptr {self.slot('%frame', register)}")
        return self.values[register]

    def store(self, value: str, array: str, index: int) -> None:
        self.lines.append(f"store double {value}, ptr {self.slot(array, index)}")

    def select(self, test: str, a: str, b: str, taken: str, otherwise: str) -> str:
        flag = self.new(f"fcmp {test} double {a}, {b}")
        return self.new(f"select i1 {flag}, double {taken}, double {otherwise}")

    def body(self, code: Sequence[Instruction]) -> list[str]:
        guard = None
        for instruction in code:
            operands = [self.value(register) for register in _operands(instruction)]
            if instruction[0] == Code.ONLY_IF:
                guard = self.new(f"fcmp oeq double {operands[0]}, 1.0")
                continue
            if guard:
                self.lines.append(
                    f"br i1 {guard}, label {guard}.do, label {guard}.done\n{guard[1:]}.do:"
                )
            result = self.compute(instruction, operands)
            if result is not None and (guard or instruction[1] in self.spilled):
                self.store(result, "%frame", instruction[1])
            if guard:
                self.lines.append(f"br label {guard}.done\n{guard[1:]}.done:")
            elif result is not None:
                self.values[instruction[1]] = result
            guard = None
        return self.lines

    def compute(self, instruction: Instruction, x: Sequence[str]) -> str | None:
        code, out, a, b, c = instruction
        if code in _ARITHMETIC:
            return self.new(f"{_ARITHMETIC[Code(code)]} double {x[0]}, {x[1]}")
        if code in _COMPARISONS:
            truth = self.select(_COMPARISONS[Code(code)], x[0], x[1], "1.0", "0.0")
            return self.select("uno", x[0], x[1], _NAN, truth)
        match code:
            case Code.LOAD:
                if a not in self.arrays:
                    self.arrays[a] = self.table(a)
                return self.new(f"load double, ptr {self.slot(self.arrays[a], b)}")
            case Code.STORE:
                self.store(x[0], "%out", out)
            case Code.SERVICE:
                self.lines.append(
                    f"call void {self.table(FIRST_SERVICE + a)}(ptr %machine, i32 {b})"
                )
            case Code.CALL:
                return self.new(f"call double {self.table(FIRST_FUNCTION + b)}(double {x[0]})")
            case Code.POW:
                power = self.table(FIRST_FUNCTION + len(FUNCTION_NAMES))
                return self.new(f"call double {power}(double {x[0]}, double {x[1]})")
            case Code.GAMMAINC:
                gammainc = self.table(FIRST_FUNCTION + len(FUNCTION_NAMES) + 1)
                return self.new(f"call double {gammainc}(double {x[0]}, double {x[1]}, i32 {c})")
            case Code.NEG:
                return self.new(f"fneg double {x[0]}")
            case Code.NOT:
                return self.new(f"fsub double 1.0, {x[0]}")
            case Code.SQRT | Code.ABS:
                name = "sqrt" if code == Code.SQRT else "fabs"
                return self.new(f"call double @llvm.{name}.f64(double {x[0]})")
            case Code.MIN | Code.MAX:
                chosen = self.select("olt" if code == Code.MIN else "ogt", x[0], x[1], x[0], x[1])
                return self.select("uno", x[0], x[1], _NAN, chosen)
            case Code.SCALE:
                scaled = self.new(f"fmul double {x[0]}, {x[1]}")
                return self.select("oeq", x[0], "0.0", "0.0", scaled)
            case Code.CHOOSE:
                chosen = self.select("oeq", x[0], "0.0", x[2], x[1])
                return self.select("uno", x[0], x[0], _NAN, chosen)
        return None
