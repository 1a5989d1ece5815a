"""scikit-learn transformers from paths to features."""

import re as _re
import typing as _typing

from .._base.errors import importing as _importing

with _importing("sklearn", "sigjit.sklearn needs scikit-learn", extra="sklearn"):
    import sklearn as _sklearn  # type: ignore[import-untyped, unused-ignore]
# An older one drops the index of a Series, which would put features on the wrong rows.
if tuple(map(int, _re.findall(r"\d+", _sklearn.__version__))) < (1, 7, 1):
    raise ImportError('sigjit.sklearn needs scikit-learn 1.7.1 or later: pip install "sigjit[sklearn]"')

from ._event_vectorizer import EventVectorizer
from ._kernel_features import SignatureKernelFeatures
from ._steps import CumulativeSum, FillGaps, InvisibilityReset, ProjectChannels, ScalePaths
from ._transformer import SignatureTransformer

if _typing.TYPE_CHECKING:
    from ._rolling import RollingSignatures
    from ._rolling_stream import RollingStream

__all__ = [
    "SignatureTransformer", "SignatureKernelFeatures", "EventVectorizer", "RollingSignatures", "RollingStream",
    "FillGaps", "ScalePaths", "CumulativeSum", "InvisibilityReset", "ProjectChannels",
]  # fmt: skip


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


def __getattr__(name: str) -> object:
    """Only tables need Narwhals."""
    if name not in ("RollingSignatures", "RollingStream"):
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from . import _rolling

    return getattr(_rolling, name)
