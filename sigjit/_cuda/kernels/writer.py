"""A writer of the IR that one thread runs, in which Python's operators on a `Value` emit instructions."""

import struct
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

from ..._jit.ir import Function, Loop
from ..._jit.target import Vector

BLOCK_THREADS = 128
_DECLARATIONS = """declare i32 @llvm.nvvm.read.ptx.sreg.ctaid.x()
declare i32 @llvm.nvvm.read.ptx.sreg.tid.x()
declare i32 @llvm.ctlz.i32(i32, i1)
declare float @llvm.fma.f32(float, float, float)
declare double @llvm.fma.f64(double, double, double)
attributes #0 = { nounwind }
"""


def real(itemsize: int) -> str:
    return Vector(1, itemsize).scalar


class Value:
    """An i64, an i1, a float or a double. Integers are compared with their sign, and divided in 32 bits."""

    def __init__(self, kernel: "Kernel", kind: str, name: str) -> None:
        self.kernel, self.kind, self.name = kernel, kind, name

    def _new(self, instruction: str, kind: str = "") -> "Value":
        return Value(self.kernel, kind or self.kind, self.kernel.value(instruction))

    def _with(self, on_integers: str, on_reals: str, other: "Operand", kind: str = "") -> "Value":
        operation = on_integers if self.kind.startswith("i") else on_reals
        return self._new(f"{operation} {self.kind} {self.name}, {self.kernel.number(other, self.kind).name}", kind)

    def __add__(self, other: "Operand") -> "Value":
        return self._with("add", "fadd", other)

    def __sub__(self, other: "Operand") -> "Value":
        return self._with("sub", "fsub", other)

    def __mul__(self, other: "Operand") -> "Value":
        return self._with("mul", "fmul", other)

    def __truediv__(self, other: "Operand") -> "Value":
        return self._with("", "fdiv", other)

    def __rshift__(self, other: "Operand") -> "Value":
        return self._with("lshr", "", other)

    def __lshift__(self, other: "Operand") -> "Value":
        return self._with("shl", "", other)

    def __and__(self, other: "Operand") -> "Value":
        return self._with("and", "", other)

    def __or__(self, other: "Operand") -> "Value":
        return self._with("or", "", other)

    def __invert__(self) -> "Value":
        return self._with("xor", "", -1)

    def __lt__(self, other: "Operand") -> "Value":
        return self._with("icmp slt", "fcmp olt", other, "i1")

    def __gt__(self, other: "Operand") -> "Value":
        return self._with("icmp sgt", "fcmp ogt", other, "i1")

    def equals(self, other: "Operand") -> "Value":
        return self._with("icmp eq", "fcmp oeq", other, "i1")

    def __divmod__(self, other: "Operand") -> tuple["Value", "Value"]:
        quotient = self.to("i32")._with("udiv", "", self.kernel.number(other).to("i32"))
        quotient = self._new(f"zext i32 {quotient.name} to i64")
        return quotient, self - quotient * other

    def bit_length(self) -> "Value":
        zeros = self._new(f"call i32 @llvm.ctlz.i32(i32 {self.to('i32').name}, i1 false)", "i32")
        return self.kernel.number(32) - zeros.to("i64")

    def is_finite(self) -> "Value":
        return (self - self).equals(0)

    def at_most(self, other: "Operand") -> "Value":
        return (self < other).choose(self, other)

    def at_least(self, other: "Operand") -> "Value":
        return (self > other).choose(self, other)

    def choose(self, if_true: "Operand", if_false: "Operand") -> "Value":
        kind = next((own.kind for own in (if_true, if_false) if isinstance(own, Value)), "i64")
        first, second = (self.kernel.number(own, kind).name for own in (if_true, if_false))
        return self._new(f"select i1 {self.name}, {kind} {first}, {kind} {second}", kind)

    def times_plus(self, factor: "Value", addend: "Value") -> "Value":
        operands = ", ".join(f"{self.kind} {own.name}" for own in (self, factor, addend))
        return self._new(f"call {self.kind} @llvm.fma.f{64 if self.kind == 'double' else 32}({operands})")

    def to(self, kind: str) -> "Value":
        if kind == self.kind:
            return self
        widenings = {"i1": "zext", "i32": "sext", "float": "fpext", "double": "fptrunc"}
        operation = widenings.get(self.kind, "trunc" if kind == "i32" else "sitofp")
        return self._new(f"{operation} {self.kind} {self.name} to {kind}", kind)


Operand = Value | int | float


class Memory(NamedTuple):
    """An array of one type. Its integers are loaded as i64."""

    kernel: "Kernel"
    kind: str
    pointer: str

    def at(self, index: Operand) -> "Memory":
        return self._replace(pointer=self.kernel.offset(self.pointer, self.kernel.number(index).name, self.kind))

    def load(self, index: Operand = 0, alignment: int = 0) -> Value:
        name = self.kernel.value(f"load {self.kind}, ptr {self.at(index).pointer}, align {alignment or self.itemsize}")
        return Value(self.kernel, self.kind, name).to("i64" if self.kind == "i32" else self.kind)

    def store(self, index: Operand, value: Value) -> None:
        stored = value.to(self.kind).name
        self.kernel.do(f"store {self.kind} {stored}, ptr {self.at(index).pointer}, align {self.itemsize}")

    @property
    def itemsize(self) -> int:
        return 4 if self.kind in ("i32", "float") else 8


class Kernel(Function):
    """Its parameters have 64 bits, and are declared as they are asked for. Threads from `threads` on do nothing."""

    def __init__(self, name: str, itemsize: int = 8) -> None:
        super().__init__(Vector(1, itemsize), "")
        self.name, self.parameters = name, dict[str, str]()
        self.do("%block = call i32 @llvm.nvvm.read.ptx.sreg.ctaid.x()")
        self.do("%lane = call i32 @llvm.nvvm.read.ptx.sreg.tid.x()")
        self.thread = Value(self, "i32", "%block").to("i64") * BLOCK_THREADS + Value(self, "i32", "%lane").to("i64")
        self.do(f"br i1 {(self.thread < self.integer('threads')).name}, label %work, label %exit")
        self._enter("work")

    def text(self) -> str:
        parameters = ", ".join(f"{kind} %{name}" for name, kind in self.parameters.items())
        header = f"define ptx_kernel void @{self.name}({parameters}) #0 {{"
        return "\n".join([header, *self._lines[1:], "  br label %exit", "exit:", "  ret void", "}"])

    def integer(self, name: str) -> Value:
        self.parameters[name] = "i64"
        return Value(self, "i64", f"%{name}")

    def memory(self, name: str, kind: str, *, is_written: bool = False) -> Memory:
        self.parameters[name] = "ptr noalias" if is_written else "ptr noalias readonly"
        return Memory(self, kind, f"%{name}")

    def number(self, number: Operand, kind: str = "i64") -> Value:
        if isinstance(number, Value):
            assert number.kind == kind, (number.kind, kind)
            return number
        return Value(self, kind, f"{number}" if kind.startswith("i") else f"0x{struct.pack('>d', number).hex()}")

    def named(self, name: str) -> Value:
        """Take up a number of the kernel's own type, from code that deals in names."""
        return Value(self, self.vector.type, name)

    def multiply_add(self, x: str, y: str, addend: str) -> str:
        return self.named(x).times_plus(self.named(y), self.named(addend)).name

    @contextmanager
    def repeat(self, count: Value, initial: Sequence[str] = ()) -> Iterator[tuple[Value, Loop]]:
        """Do as `loop`, for a count that may be 0. Yield the index too."""
        is_entered, before = count > 0, self._block
        with self.when(is_entered.name):
            with self.loop(count.name, initial) as loop:
                yield Value(self, "i64", loop.index), loop
            last = self._block
        pairs = zip(initial, loop.results, strict=True)
        loop.results = [
            self.value(f"phi {self.vector.type} [{old}, %{before}], [{new}, %{last}]") for old, new in pairs
        ]


def module_text(kernels: Sequence[Kernel]) -> str:
    return "\n\n".join([*(kernel.text() for kernel in kernels), _DECLARATIONS])
