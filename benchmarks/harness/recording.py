"""Run one group of the calls that compare.py sets side by side, and write down what each came to.

A call is the text of an expression, so a report shows just what to type to see it again. Each runs twice, since the
second time may take a shorter way. Only `watch_internals` names anything private.
"""

from __future__ import annotations

import faulthandler
import importlib
import json
import math
import re
import sys
import warnings
from collections.abc import Iterator
from hashlib import sha256
from pathlib import Path
from typing import Any, NamedTuple, TypedDict

import numpy as np


class Group(NamedTuple):
    """The module of `harness.calls` that has the generator `<group>_calls`, and the modes of the JIT to run it in.

    The JIT is "off", or "always" gives the best code at once, or gives the "quick" code that comes before the best.
    """

    module: str
    modes: tuple[str, ...] = ("off", "always")


FRAMEWORKS = {
    "torch": Group("with_torch", ("always",)),
    "signatory": Group("with_torch", ("always",)),
    "jax": Group("with_jax", ("always",)),
    "sklearn": Group("with_sklearn", ("always",)),
    "frames": Group("with_frames", ("always",)),
    "dask": Group("with_dask", ("always",)),
}
GROUPS = {
    **dict.fromkeys(["signatures", "logsignatures", "options", "windows", "long", "algebra"], Group("with_numpy")),
    "deep": Group("with_numpy", ("off", "quick", "always")),
    "kernels": Group("with_numpy"),
    "streams": Group("with_numpy", ("off",)),
    "errors": Group("refused", ("off",)),
    **FRAMEWORKS,
}


class Outcome(TypedDict):
    result: list[str]
    plans: list[str]
    ir: list[str]


def watch_internals(mode: str, plans: set[str], kernels: set[str]) -> None:
    """Make the choice of code independent of earlier calls, and gather each plan that is taken and each text of IR."""
    from sigjit._jit import compiler, disk_cache
    from sigjit._plan import planner

    if mode == "off":
        compiler.disable_jit(compiler.JitUnavailableError("the comparison turned it off"))
    free = "PRICING", "LOADING_LLVM", "COMPILED_KERNEL", "COMPILED_LINE", "BUILT_TERM", "PATTERN_TERM"
    costs = dict.fromkeys(free, 0) | {"FIRST_KERNELS": 1e-9, "HOT": math.inf if mode == "quick" else 0}
    if unknown := costs.keys() - vars(planner.tuning):
        raise AttributeError(f"the planner's tuning has no {sorted(unknown)}")
    vars(planner.tuning).update(costs)
    plan_for_a_call, key_for = planner.Choice.plan_for_a_call, disk_cache.key_for

    def noting_the_plan(*arguments: Any, **options: Any) -> Any:
        plans.add(str(plan := plan_for_a_call(*arguments, **options)))
        return plan

    def noting_the_ir(*ingredients: Any) -> str:
        text = ingredients[-1]
        kernels.add(f"a kernel of {len(text.splitlines())} lines, {_digest(text.encode())}")
        return key_for(*ingredients)

    planner.Choice.plan_for_a_call, disk_cache.key_for = noting_the_plan, noting_the_ir


def _digest(data: bytes) -> str:
    return sha256(data).hexdigest()[:16]


def _bits(array: np.ndarray) -> str:
    if array.dtype == object:
        return repr(array.tolist())
    # The size tells a change of rounding from a wrong value.
    size = f", size {np.abs(array[np.isfinite(array)]).sum(dtype=float):.17g}" if array.dtype.kind == "f" else ""
    return f"bits {_digest(array.tobytes())}{size}"


def described(value: Any, place: str = "result") -> Iterator[str]:
    """Yield a line for each container and array in a result."""
    kind, library = type(value).__name__, type(value).__module__.partition(".")[0]
    if isinstance(value, dict):
        yield f"{place}: {kind} of {list(value)}"
        for key, item in value.items():
            yield from described(item, f"{place}[{key!r}]")
    elif isinstance(value, list | tuple) and not all(isinstance(item, str | int) for item in value):
        yield f"{place}: {getattr(value, '_fields', kind)} of {len(value)}"
        for index, item in enumerate(value):
            yield from described(item, f"{place}[{index}]")
    elif isinstance(value, np.ndarray | np.generic):
        flags = " not C-ordered" * (not value.flags.c_contiguous) + " read-only" * (not value.flags.writeable)
        yield f"{place}: {kind} {value.dtype} {value.shape}{flags}, {_bits(np.asarray(value))}"
    elif library == "torch" and hasattr(value, "detach"):
        flags = " strided" * (not value.is_contiguous()) + " with a graph" * value.requires_grad
        yield f"{place}: {kind} {value.dtype} {tuple(value.shape)}{flags}, {_bits(value.detach().double().numpy())}"
    elif library in ("jax", "jaxlib") and hasattr(value, "__array__"):
        yield f"{place}: JAX array {value.dtype} {value.shape}, {_bits(np.asarray(value))}"
    elif library == "dask":
        yield f"{place}: Dask array {value.dtype} in chunks {value.chunks}"
        yield from described(value.compute(scheduler="synchronous"), f"{place}.compute()")
    elif library == "pandas":
        yield f"{place}: {kind} {[list(axis) for axis in value.axes]}, {_bits(value.to_numpy())}"
    elif isinstance(value, str):
        yield from (f"{place}: text {line}" for line in value.split("\n"))
    else:
        yield f"{place}: {kind} {value!r}"


def result_of(call: str, names: dict[str, Any]) -> list[str]:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        warnings.filterwarnings("ignore", category=DeprecationWarning, module="torch")
        try:
            lines = list(described(eval(call, names)))
        except Exception as error:
            # Frameworks add a traceback to our message, and the free memory varies.
            message = str(error).strip().splitlines()[-1] if str(error) else ""
            lines = [f"raises {type(error).__name__}: {re.sub(r'only [0-9.]+ [A-Za-z]+ of', 'only some', message)}"]
    return lines + sorted({f"warns {warning.category.__name__}: {warning.message}" for warning in caught})


def main(group: str, mode: str, output: str) -> None:
    faulthandler.enable()
    import sigjit

    plans: set[str] = set()
    kernels: set[str] = set()
    watch_internals(mode, plans, kernels)
    module = importlib.import_module(f"harness.calls.{GROUPS[group].module}")
    names = {name: getattr(sigjit, name) for name in sigjit.__all__} | {"sigjit": sigjit}
    names |= vars(importlib.import_module("harness.calls.inputs")) | vars(module)
    outcomes = {}
    for call in dict.fromkeys(getattr(module, f"{group}_calls")()):
        print(call, flush=True)  # After a crash, the last line names the call.
        first, second = result_of(call, names), result_of(call, names)
        result = first + [f"the second time, {line}" for line in second if second != first]
        outcomes[call] = Outcome(result=result, plans=sorted(plans), ir=sorted(kernels))
        plans.clear()
        kernels.clear()
    Path(output).write_text(json.dumps([sigjit.__path__[0], outcomes]))


if __name__ == "__main__":
    main(*sys.argv[1:])
