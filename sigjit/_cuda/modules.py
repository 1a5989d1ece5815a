"""The kernels of one kind of job, as IR and as PTX."""

from functools import lru_cache
from typing import NamedTuple

from .._jit import compiler, disk_cache, llvm
from .._jit.target import Target
from .jobs import Kind, RoundTrip
from .kernels import packing, sweeps, terms
from .kernels.writer import module_text
from .tables import tables_of

OLDEST_DEVICE = 7, 5
_TARGET = Target("nvptx64-nvidia-cuda", "sm_75", "+ptx70", 0, 0)  # the driver compiles this for any later device


class Module(NamedTuple):
    text: str
    parameters: dict[str, list[str]]  # of each kernel


@lru_cache(maxsize=16)
def module_of(kind: Kind) -> Module:
    problem, tables = kind.problem, tables_of(kind)
    kernels = [packing.pack(kind), *([sweeps.sweep(kind)] if kind.swept_level else [])]
    if problem.gradient:
        kernels += [sweeps.reverse(kind), packing.gather(kind), packing.unpack(kind)]
    is_wanted = {
        terms.widen: problem.method or kind.is_cut,
        terms.join: kind.is_cut,
        terms.stage: problem.method,
        terms.finish: not problem.gradient,
        terms.seed: problem.gradient,
        terms.collect: problem.gradient and problem.method,
    }
    kernels += [write(kind, tables) for write in is_wanted if is_wanted[write]]
    return Module(module_text(kernels), {kernel.name: list(kernel.parameters) for kernel in kernels})


def ptx_of(kind: Kind) -> bytes:
    if compiler.host() is None:
        raise RoundTrip(f"no code can be generated, because {compiler.why_unavailable()}")
    text = module_of(kind).text
    if (ptx := disk_cache.read(key := disk_cache.key_for(llvm.versions(), _TARGET, text))) is None:
        try:
            ptx = llvm.assembly(text, _TARGET).encode()
        except RuntimeError as error:
            raise RoundTrip(f"this llvmlite cannot compile for NVIDIA's GPUs ({error})") from error
        disk_cache.write(key, ptx)
    return ptx
