"""Cython arithmetic, and the drivers that run it or generated code without the GIL. Nothing here checks user input.

On x86 the arithmetic is built twice, so that it fuses its multiply-adds on just the CPUs where generated code does.
"""

from typing import TYPE_CHECKING

from .interfaces import HAS_AVX2_AND_FMA

if TYPE_CHECKING or not HAS_AVX2_AND_FMA:
    from . import arithmetic_baseline as arithmetic
else:
    from . import arithmetic_fma as arithmetic

__all__ = ["arithmetic"]
