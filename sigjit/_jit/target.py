"""The CPU that code is generated for, and its vectors."""

from typing import NamedTuple


class Vector(NamedTuple):
    lanes: int
    itemsize: int

    @property
    def bytes(self) -> int:
        return self.lanes * self.itemsize

    @property
    def scalar(self) -> str:
        return "double" if self.itemsize == 8 else "float"

    @property
    def type(self) -> str:
        return self.scalar if self.lanes == 1 else f"<{self.lanes} x {self.scalar}>"


class Target(NamedTuple):
    triple: str
    cpu: str
    features: str
    vector_bytes: int
    registers: int

    def vector(self, itemsize: int) -> Vector:
        return Vector(self.vector_bytes // itemsize, itemsize)

    def without_fused_multiply_add(self) -> "Target":
        """Return the same x86 CPU, with a multiply-add rounded twice. AVX-512 goes too, since it implies fusing."""
        return describe_target(self.triple, self.cpu, f"{self.features.replace('+avx512', '-avx512')},-fma,-fma4")


def describe_target(triple: str, cpu: str, features: str) -> Target:
    """Read the width and number of the vector registers from LLVM's names for a CPU."""
    enabled = features.split(",")
    architecture = triple.partition("-")[0]
    if architecture not in ("x86_64", "i386", "i486", "i586", "i686"):
        return Target(triple, cpu, features, 16, 32)
    width = 64 if "+avx512f" in enabled else 32 if "+avx" in enabled else 16
    return Target(triple, cpu, features, width, 8 if architecture != "x86_64" else 32 if width == 64 else 16)
