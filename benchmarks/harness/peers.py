"""Load the libraries that are compared. Two of them are called `iisignature`."""

from __future__ import annotations

import importlib.machinery
import importlib.util
import sys
from functools import cache
from pathlib import Path
from typing import Any

_HOW_TO_INSTALL = "is not installed: see benchmarks/requirements.txt"


def _load(spec: Any) -> Any:
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


@cache
def iisignature() -> Any:
    """The real one, even where our module of that name comes first."""
    for folder in sys.path:
        spec = importlib.machinery.PathFinder.find_spec("iisignature", [folder])
        if spec is not None and spec.origin and not spec.origin.endswith(".py"):
            return _load(spec)
    raise ImportError(f"the real iisignature {_HOW_TO_INSTALL}")


def bch_tolerance(m: int) -> float:
    """How close iisignature's "C" and "O" come to the truth: they lose digits past level 10 (docs/accuracy.md)."""
    return 1e-7 if m <= 10 else 1e-5 if m == 11 else 1e-2


@cache
def drop_in() -> Any:
    """Our `iisignature` module, even where the real one comes first."""
    import sigjit

    file = Path(sigjit.__path__[0]).with_name("iisignature.py")
    return _load(importlib.util.spec_from_file_location("iisignature", file))


@cache
def pysiglib() -> Any:
    """Its functions use one thread unless they are given `n_jobs`."""
    if importlib.util.find_spec("pysiglib") is None:
        raise ImportError(f"pySigLib {_HOW_TO_INSTALL}")
    import pysiglib
    import torch

    torch.set_num_threads(1)
    return pysiglib
