"""Signatures and log signatures of paths, with the interface of iisignature."""

import typing as _typing

try:
    from ._api.products import (
        logsigcombine,
        logsigjoin,
        logsigjoinbackprop,
        logsigtosig,
        logsigtosigbackprop,
        sigcombine,
        sigcombinebackprop,
        siginverse,
        sigjoin,
        sigjoinbackprop,
        sigscale,
        sigscalebackprop,
        sigtologsig,
    )
    from ._api.signatures import logsig, logsigbackprop, sig, sigbackprop, sigjacobian
except ModuleNotFoundError as error:
    if error.name != "sigjit._api.products":
        raise
    raise ImportError(
        f"this is sigjit's source folder, {__path__[0]}, which holds no compiled kernels. "
        "Install it with 'pip install .', then start Python in another folder."
    ) from None

from ._api.bases import (
    basis,
    info,
    logsiglength,
    logsiglevels,
    logsignames,
    prepare,
    siglength,
    siglevels,
    sigmultcount,
    signames,
)
from ._api.config import VERSION as __version__
from ._api.config import clear_cache, show_config, version
from ._api.rotations import rotinv2d, rotinv2dcoeffs, rotinv2dlength, rotinv2dprepare
from ._base.errors import InputError, TooLargeError
from ._call.prepared import Prepared
from ._call.rotations import RotationInvariants
from ._paths.path_batch import PathBatch
from ._paths.rules import DyadicWindows, ExpandingWindows, SlidingWindows

if _typing.TYPE_CHECKING:
    from . import tensor as tensor
    from ._api.inversion import sigtopath
    from ._api.signature_kernel import SignatureKernel
    from ._api.streams import Stream
    from ._api.windows import dyadic_windows, expanding_windows, sliding_windows, windows_between
    from ._call.words import Words

# These are imported on first use, so that a short script does not wait for them.
_LAZY = {
    "SignatureKernel": "_api.signature_kernel",
    "Stream": "_api.streams",
    "Words": "_call.words",
    "dyadic_windows": "_api.windows",
    "expanding_windows": "_api.windows",
    "sigtopath": "_api.inversion",
    "sliding_windows": "_api.windows",
    "windows_between": "_api.windows",
}

__all__ = [
    "DyadicWindows",
    "ExpandingWindows",
    "InputError",
    "PathBatch",
    "Prepared",
    "RotationInvariants",
    "SignatureKernel",
    "SlidingWindows",
    "Stream",
    "TooLargeError",
    "Words",
    "__version__",
    "basis",
    "clear_cache",
    "dyadic_windows",
    "expanding_windows",
    "info",
    "logsig",
    "logsigbackprop",
    "logsigcombine",
    "logsigjoin",
    "logsigjoinbackprop",
    "logsiglength",
    "logsiglevels",
    "logsignames",
    "logsigtosig",
    "logsigtosigbackprop",
    "prepare",
    "rotinv2d",
    "rotinv2dcoeffs",
    "rotinv2dlength",
    "rotinv2dprepare",
    "show_config",
    "sig",
    "sigbackprop",
    "sigcombine",
    "sigcombinebackprop",
    "siginverse",
    "sigjacobian",
    "sigjoin",
    "sigjoinbackprop",
    "siglength",
    "siglevels",
    "sigmultcount",
    "signames",
    "sigscale",
    "sigscalebackprop",
    "sigtologsig",
    "sigtopath",
    "sliding_windows",
    "version",
    "windows_between",
]

# Pickles then refer to the public names, and survive any move of the private modules.
for _name in set(__all__) - {"__version__", *_LAZY}:
    globals()[_name].__module__ = __name__


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


if not _typing.TYPE_CHECKING:  # a type checker would accept any name

    def __getattr__(name: str) -> object:
        from importlib import import_module

        if name == "tensor":
            return import_module(".tensor", __name__)
        if name not in _LAZY:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        value = globals()[name] = getattr(import_module(f".{_LAZY[name]}", __name__), name)
        value.__module__ = __name__
        return value
