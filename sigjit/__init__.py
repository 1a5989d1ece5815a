"""Signatures and log signatures of paths, with the interface of iisignature."""

import typing as _typing

try:
    from ._api.signatures import logsig, logsigbackprop, sig, sigbackprop, sigjacobian
except ModuleNotFoundError as error:
    if error.name != "sigjit._api.signatures":
        raise
    raise ImportError(
        f"this is sigjit's source folder, {__path__[0]}, which holds no compiled kernels. "
        "Install it with 'pip install .', then start Python in another folder."
    ) from None

from ._api.config import VERSION as __version__
from ._api.config import clear_cache, show_config, version
from ._base.errors import InputError, TooLargeError
from ._call.prepared import Prepared

if _typing.TYPE_CHECKING:
    from . import tensor as tensor
    from ._api.bases import (
        basis,
        basis_pairs,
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
    from ._api.inversion import sigtopath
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
    from ._api.rotations import rotinv2d, rotinv2dcoeffs, rotinv2dlength, rotinv2dprepare
    from ._api.signature_kernel import SignatureKernel, median_bandwidth
    from ._api.streams import Stream
    from ._api.windows import dyadic_windows, expanding_windows, sliding_windows, windows_between
    from ._call.rotations import RotationInvariants
    from ._call.words import Words
    from ._paths.events import Events
    from ._paths.path_batch import PathBatch
    from ._paths.rules import DyadicWindows, EqualWindows, ExpandingWindows, SlidingWindows, SpanWindows, TilingWindows

# These are imported on first use, so that a short script does not wait for them.
_LAZY_MODULES = {
    "_api.bases": "prepare info basis basis_pairs sigmultcount siglength siglevels signames logsiglength logsiglevels "
    "logsignames",
    "_api.inversion": "sigtopath",
    "_api.products": "sigcombine sigjoin sigscale siginverse sigtologsig logsigtosig logsigjoin logsigcombine "
    "sigcombinebackprop sigjoinbackprop sigscalebackprop logsigtosigbackprop logsigjoinbackprop",
    "_api.rotations": "rotinv2d rotinv2dcoeffs rotinv2dlength rotinv2dprepare",
    "_api.signature_kernel": "SignatureKernel median_bandwidth",
    "_api.streams": "Stream",
    "_api.windows": "sliding_windows expanding_windows dyadic_windows windows_between",
    "_call.rotations": "RotationInvariants",
    "_call.words": "Words",
    "_paths.events": "Events",
    "_paths.path_batch": "PathBatch",
    "_paths.rules": "SlidingWindows ExpandingWindows DyadicWindows EqualWindows TilingWindows SpanWindows",
}
_LAZY = {name: module for module, names in _LAZY_MODULES.items() for name in names.split()}

__all__ = [
    "sig", "logsig", "sigbackprop", "logsigbackprop", "sigjacobian", "sigtopath",
    "sigcombine", "sigjoin", "sigscale", "siginverse", "sigtologsig", "logsigtosig", "logsigjoin", "logsigcombine",
    "sigcombinebackprop", "sigjoinbackprop", "sigscalebackprop", "logsigtosigbackprop", "logsigjoinbackprop",
    "Prepared", "prepare", "info", "basis", "basis_pairs", "Words", "sigmultcount",
    "siglength", "siglevels", "signames", "logsiglength", "logsiglevels", "logsignames",
    "RotationInvariants", "rotinv2d", "rotinv2dcoeffs", "rotinv2dlength", "rotinv2dprepare",
    "SlidingWindows", "ExpandingWindows", "DyadicWindows", "EqualWindows", "TilingWindows", "SpanWindows",
    "sliding_windows", "expanding_windows", "dyadic_windows", "windows_between",
    "PathBatch", "Events", "SignatureKernel", "median_bandwidth", "Stream",
    "InputError", "TooLargeError", "__version__", "version", "show_config", "clear_cache",
]  # fmt: skip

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
