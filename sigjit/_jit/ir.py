"""A writer of LLVM IR text for loops over vectors.

Every kernel is `void name(ptr arguments, i32 count, i32 option)`, where `arguments` lists its buffers, its scratch
space and its tables. Loops and registers are laid out here, so no optimisation pass runs.
"""

import struct
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

from .._base.arrays import Array
from .target import Vector

Index = str | int  # an i64 register or constant

_ATTRIBUTES = (
    'nounwind noinline "stackrealign" "no-builtins" "min-legal-vector-width"="512" "prefer-vector-width"="512"'
)


class Source(NamedTuple):
    """A module of IR, the vectors of scratch space it needs, and the constant arrays it takes last."""

    text: str
    scratch: int = 0
    tables: tuple[Array, ...] = ()


class Loop:
    """`carried` holds the loop's values inside it; the body sets `results` for the next round and after."""

    def __init__(self, index: str, carried: list[str]) -> None:
        self.index = index
        self.carried = carried
        self.results = list(carried)


class Function:
    def __init__(self, vector: Vector, header: str) -> None:
        self.vector = vector
        self._lines = [f"define {header} #0 {{", "entry:"]
        self._block = "entry"
        self._names = 0
        self.declarations: set[str] = set()

    @classmethod
    def kernel(cls, vector: Vector, name: str) -> "Function":
        return cls(vector, f"void @{name}(ptr %arguments, i32 %count, i32 %option)")

    @classmethod
    def step_kernel(cls, vector: Vector) -> "Function":
        """Start a kernel whose `count` is its steps, and whose `option` says that the state starts from zero."""
        function = cls.kernel(vector, "kernel")
        function.do("%steps = zext i32 %count to i64")
        function.do("%fresh = icmp ne i32 %option, 0")
        return function

    def text(self) -> str:
        return "\n".join([*self._lines, "  ret void", "}"])

    def _name(self, stem: str) -> str:
        self._names += 1
        return f"{stem}{self._names}"

    def do(self, instruction: str) -> None:
        self._lines.append(f"  {instruction}")

    def value(self, instruction: str) -> str:
        name = self._name("%v")
        self.do(f"{name} = {instruction}")
        return name

    def _enter(self, block: str) -> None:
        self._lines.append(f"{block}:")
        self._block = block

    def arguments(self, count: int) -> list[str]:
        return [self.value(f"load ptr, ptr {self.offset('%arguments', i, 'ptr')}") for i in range(count)]

    def widened(self, value: str) -> str:
        return self.value(f"zext i32 {value} to i64")

    def affine(self, base: Index, index: Index, stride: int = 1) -> Index:
        """base + index · stride"""
        if stride != 1:
            index = index * stride if isinstance(index, int) else self.value(f"mul i64 {index}, {stride}")
        if isinstance(base, int) and isinstance(index, int):
            return base + index
        return index if base == 0 else base if index == 0 else self.value(f"add i64 {base}, {index}")

    def offset(self, pointer: str, index: Index, element: str = "") -> str:
        if index == 0:
            return pointer
        return self.value(f"getelementptr inbounds {element or self.vector.type}, ptr {pointer}, i64 {index}")

    def load(self, pointer: str, index: Index = 0, *, volatile: bool = False) -> str:
        kind = f"volatile {self.vector.type}" if volatile else self.vector.type
        return self.value(f"load {kind}, ptr {self.offset(pointer, index)}, align {self.vector.bytes}")

    def store(self, value: str, pointer: str, index: Index = 0) -> None:
        self.do(f"store {self.vector.type} {value}, ptr {self.offset(pointer, index)}, align {self.vector.bytes}")

    def load_index(self, table: str, index: Index) -> str:
        return self.widened(self.value(f"load i32, ptr {self.offset(table, index, 'i32')}"))

    def load_broadcast(self, pointer: str, index: Index) -> str:
        kind, scalar, lanes = self.vector.type, self.vector.scalar, self.vector.lanes
        value = self.value(f"load {scalar}, ptr {self.offset(pointer, index, scalar)}")
        if lanes == 1:
            return value
        first = self.value(f"insertelement {kind} poison, {scalar} {value}, i32 0")
        return self.value(f"shufflevector {kind} {first}, {kind} poison, <{lanes} x i32> zeroinitializer")

    def constant(self, number: float) -> str:
        if self.vector.itemsize == 4:
            (number,) = struct.unpack("f", struct.pack("f", number))
        digits = f"0x{struct.pack('>d', number).hex()}"
        return digits if self.vector.lanes == 1 else f"splat ({self.vector.scalar} {digits})"

    def binary(self, operation: str, x: str, y: str) -> str:
        return self.value(f"{operation} {self.vector.type} {x}, {y}")

    def converted(self, value: str, kind: Vector, wanted: Vector) -> str:
        if kind == wanted:
            return value
        operation = "fpext" if kind.itemsize < wanted.itemsize else "fptrunc"
        return self.value(f"{operation} {kind.type} {value} to {wanted.type}")

    def negated(self, x: str) -> str:
        return self.value(f"fneg {self.vector.type} {x}")

    def multiply_add(self, x: str, y: str, addend: str) -> str:
        kind = self.vector.type
        return self.value(f"call {kind} @{_fmuladd(self.vector)}({kind} {x}, {kind} {y}, {kind} {addend})")

    def prefetch(self, pointer: str, distance: Index, *, writes: bool = False) -> None:
        """Ask for the cache line so many bytes on, which need not exist."""
        line = self.value(f"getelementptr i8, ptr {pointer}, i64 {distance}")
        self.do(f"call void @llvm.prefetch.p0(ptr {line}, i32 {int(writes)}, i32 {3 if writes else 2}, i32 1)")
        self.declarations.add("declare void @llvm.prefetch.p0(ptr, i32, i32, i32)")

    def fence(self) -> None:
        """Emits no instruction, but keeps the time to compile a long block linear."""
        self.do('fence syncscope("singlethread") seq_cst')

    @contextmanager
    def loop(self, count: Index, initial: Sequence[str] = (), kinds: Sequence[str] = ()) -> Iterator[Loop]:
        """Run the body `count` times, which is at least once. Carried values are vectors unless `kinds` says."""
        if count == 1 and not initial:
            yield Loop("0", [])
            return
        before, head, after = self._block, self._name("loop"), self._name("done")
        self.do(f"br label %{head}")
        self._enter(head)
        place = len(self._lines)
        loop = Loop(self._name("%i"), [self._name("%c") for _ in initial])
        yield loop
        following = self.value(f"add nuw nsw i64 {loop.index}, 1")
        types = ["i64", *(kinds or [self.vector.type] * len(initial))]
        phis = zip([loop.index, *loop.carried], types, ["0", *initial], [following, *loop.results], strict=True)
        self._lines[place:place] = [
            f"  {name} = phi {kind} [{first}, %{before}], [{later}, %{self._block}]"
            for name, kind, first, later in phis
        ]
        self.do(f"br i1 {self.value(f'icmp eq i64 {following}, {count}')}, label %{after}, label %{head}")
        self._enter(after)

    def zeros_or_loads(self, zeros: str, places: Sequence[tuple[str, int]]) -> list[str]:
        """The vectors at `places`; or, if the i1 `zeros` holds, zeros without touching memory."""
        before, loading, after = self._block, self._name("load"), self._name("loaded")
        self.do(f"br i1 {zeros}, label %{after}, label %{loading}")
        self._enter(loading)
        values = [self.load(*place) for place in places]
        self.do(f"br label %{after}")
        self._enter(after)
        kind = self.vector.type
        return [self.value(f"phi {kind} [zeroinitializer, %{before}], [{v}, %{loading}]") for v in values]

    @contextmanager
    def when(self, condition: str) -> Iterator[None]:
        body, after = self._name("then"), self._name("end")
        self.do(f"br i1 {condition}, label %{body}, label %{after}")
        self._enter(body)
        yield
        self.do(f"br label %{after}")
        self._enter(after)


def module_text(vector: Vector, functions: Sequence[Function]) -> str:
    kind = vector.type
    declarations = f"declare {kind} @{_fmuladd(vector)}({kind}, {kind}, {kind})\nattributes #0 = {{ {_ATTRIBUTES} }}\n"
    others = sorted({line for function in functions for line in function.declarations})
    return "\n\n".join([*(function.text() for function in functions), *others, declarations])


def _fmuladd(vector: Vector) -> str:
    return f"llvm.fmuladd.{'' if vector.lanes == 1 else f'v{vector.lanes}'}f{8 * vector.itemsize}"
