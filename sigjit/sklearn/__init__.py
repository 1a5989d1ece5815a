"""scikit-learn transformers from paths to features."""

try:
    import sklearn.base as _  # type: ignore[import-untyped, unused-ignore]  # noqa: F401
except ImportError as error:
    raise ImportError('sigjit.sklearn needs scikit-learn: pip install "sigjit[sklearn]"') from error

from ._kernel_features import SignatureKernelFeatures
from ._transformer import SignatureTransformer

__all__ = ["SignatureKernelFeatures", "SignatureTransformer"]
