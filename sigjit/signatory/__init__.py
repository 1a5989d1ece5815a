"""The interface of Signatory 1.2.7, over `sigjit.torch`: ``import sigjit.signatory as signatory``.

Paths are tensors of shape (batch, points, channels). Arithmetic is float64, and a result is rounded once to its
arguments' dtype, or to float32 for half precision. It keeps their device. Below, N is `signature_channels` and L is
`logsignature_channels`. An argument of the wrong type raises TypeError.
"""

import warnings as _warnings

from .._base.errors import importing as _importing

with _importing("torch", "sigjit.signatory needs PyTorch", extra="torch"):
    import torch as _torch  # noqa: F401

from . import unstable as unstable
from ._augment import Augment
from ._functions import (
    extract_signature_term,
    logsignature,
    multi_signature_combine,
    signature,
    signature_combine,
    signature_to_logsignature,
)
from ._inversion import invert_signature
from ._modules import LogSignature, Signature, SignatureToLogSignature
from ._path import Path
from ._words import all_words, logsignature_channels, lyndon_brackets, lyndon_words, signature_channels

# Programs ask for this to learn which interface they have.
__version__ = "1.2.7"

__all__ = [
    "signature", "Signature", "signature_channels", "extract_signature_term", "invert_signature",
    "signature_combine", "multi_signature_combine", "Path", "Augment", "max_parallelism",
    "logsignature", "LogSignature", "Logsignature", "logsignature_channels",
    "signature_to_logsignature", "SignatureToLogSignature", "SignatureToLogsignature",
    "all_words", "lyndon_words", "lyndon_brackets",
]  # fmt: skip

Logsignature = LogSignature
SignatureToLogsignature = SignatureToLogSignature

_parallelism: float = -1


def max_parallelism(value: float | None = None) -> float:
    """Remember a value that has no effect. This is deprecated: threads follow `torch.set_num_threads`.

    Parameters
    ----------
    value : the number to remember, or None to leave it as it is

    Returns
    -------
    The number remembered, which starts as -1

    Warns
    -----
    DeprecationWarning : always

    Examples
    --------
    >>> max_parallelism(-1)
    -1
    """
    global _parallelism
    _warnings.warn("max_parallelism has no effect: call torch.set_num_threads", DeprecationWarning, stacklevel=2)
    if value is not None:
        _parallelism = value
    return _parallelism


# Pickles then refer to the public names, and survive any move of the private modules.
for _name in __all__:
    globals()[_name].__module__ = __name__
