"""scikit-learn transformers from paths to features."""

import re as _re

from .._base.errors import importing as _importing

with _importing("sklearn", "sigjit.sklearn needs scikit-learn", extra="sklearn"):
    import sklearn as _sklearn  # type: ignore[import-untyped, unused-ignore]
# An older one drops the index of a Series, which would put features on the wrong rows.
if tuple(map(int, _re.findall(r"\d+", _sklearn.__version__))) < (1, 7, 1):
    raise ImportError('sigjit.sklearn needs scikit-learn 1.7.1 or later: pip install "sigjit[sklearn]"')

from ._event_vectorizer import EventVectorizer
from ._kernel_features import SignatureKernelFeatures
from ._transformer import SignatureTransformer

__all__ = ["EventVectorizer", "SignatureKernelFeatures", "SignatureTransformer"]
