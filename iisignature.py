"""The interface of iisignature 0.24, served by sigjit.

It differs from `sigjit` in three ways: the version; an "H" beside a prepared object, which it ignores; and the results
that iisignature returns as float32. Those are computed in float64 here too, and rounded at the end.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import wraps
from typing import Any

import sigjit
from sigjit import (
    basis,
    info,
    logsigjoin,
    logsigjoinbackprop,
    logsiglength,
    logsigtosig,
    logsigtosigbackprop,
    prepare,
    rotinv2d,
    rotinv2dcoeffs,
    rotinv2dlength,
    rotinv2dprepare,
    sig,
    siglength,
    sigmultcount,
)
from sigjit._api import signatures as _signatures
from sigjit._base import small_arrays as _small_arrays

__version__ = "0.24"
__all__ = [
    "basis",
    "info",
    "logsig",
    "logsigbackprop",
    "logsigjoin",
    "logsigjoinbackprop",
    "logsiglength",
    "logsigtosig",
    "logsigtosigbackprop",
    "prepare",
    "rotinv2d",
    "rotinv2dcoeffs",
    "rotinv2dlength",
    "rotinv2dprepare",
    "sig",
    "sigbackprop",
    "sigcombine",
    "sigcombinebackprop",
    "sigjacobian",
    "sigjoin",
    "sigjoinbackprop",
    "siglength",
    "sigmultcount",
    "sigscale",
    "sigscalebackprop",
    "version",
]


def version() -> str:
    """The version of iisignature whose interface this is."""
    return __version__


def _in_float32(function: Callable[..., Any], *, rounds_once: bool = False) -> Callable[..., Any]:
    rounded = wraps(function)(_small_arrays.in_float32(function, rounds_once))
    rounded.__module__ = __name__
    return rounded


logsig = wraps(sigjit.logsig)(_signatures.drop_in_logsig)
logsigbackprop = wraps(sigjit.logsigbackprop)(_signatures.drop_in_logsigbackprop)
logsig.__module__ = logsigbackprop.__module__ = __name__
sigbackprop = _in_float32(sigjit.sigbackprop)
sigcombine = _in_float32(sigjit.sigcombine, rounds_once=True)
sigcombinebackprop = _in_float32(sigjit.sigcombinebackprop, rounds_once=True)
sigjacobian = _in_float32(sigjit.sigjacobian)
sigjoin = _in_float32(sigjit.sigjoin, rounds_once=True)
sigjoinbackprop = _in_float32(sigjit.sigjoinbackprop)
sigscale = _in_float32(sigjit.sigscale, rounds_once=True)
sigscalebackprop = _in_float32(sigjit.sigscalebackprop, rounds_once=True)
