"""`SignatureKernelFeatures`."""

import warnings
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted  # type: ignore[import-untyped, unused-ignore]

from .. import PathBatch, SignatureKernel
from .._base import arguments
from .._base.arrays import Array, DTypeLike, Floats
from .._base.errors import InputError
from .._base.precision import Precision
from .._gram.bandwidth import POINTS_FOR_MEDIAN, median_distance
from .._gram.calls import KernelCall
from .._gram.samples import Namer
from .._paths.transform import KERNEL_OPTIONS, Transform
from ._base import PathTransformer, random_state_of
from ._labels import check_label_order
from ._samples import Samples
from ._scaling import Means, Scaling, standardised

_KERNEL_PARAMETERS = ("static", "level", "tolerance", "order", "normalize", *KERNEL_OPTIONS, "dtype")


class SignatureKernelFeatures(PathTransformer):
    """Nyström features, whose inner products approximate a `sigjit.SignatureKernel`.

    `fit` draws landmarks Z from the training paths, and the features of x are k(x, Z) W, where W Wᵀ inverts k(Z).
    Their inner product is the kernel, to about its tolerance, if either path is a landmark. A linear model on them then
    stands for a kernel machine, at a cost that is linear in the number of paths. ``X`` is as for
    `SignatureTransformer`.

    Parameters
    ----------
    n_components : int
        The number of landmarks, and so of features. With fewer training paths, `fit` warns and takes them all.
    random_state : int or numpy.random.RandomState, optional
        Draws the landmarks, and the points for the median.
    bandwidth : float or "median"
        "median" is the median distance between unequal training points, after ``scale`` and the augmentations. It
        is taken over at most 1,000 points, and is 1 if they are all equal.
    static, level, tolerance, order, normalize, lead_lag, time, basepoint, dtype, workers
        As for `sigjit.SignatureKernel`. W leaves out each direction whose eigenvalue, in the landmarks' normalised
        Gram matrix, is below ``tolerance``.
    scale, missing, channels_first
        As for `SignatureTransformer`.

    Attributes
    ----------
    bandwidth_ : float
        The bandwidth that is used.
    component_indices_ : array of int
        The training path that each landmark is.
    n_features_in_, feature_names_in_, mean_, scale_
        As for `SignatureTransformer`.

    Raises
    ------
    InputError
        From `fit` and `transform`, naming the parameter, path or channel at fault, or a path whose kernel overflows or
        cannot meet the tolerance.
    TooLargeError
        If steps are so long that the tolerance would take unreasonable work.

    Examples
    --------
    >>> paths = [[[0], [1]], [[0], [5], [2]]]
    >>> features = SignatureKernelFeatures(2, level=1).fit_transform(paths)
    >>> (features @ features.T).round(6).tolist()
    [[2.0, 3.0], [3.0, 5.0]]
    """

    __module__ = "sigjit.sklearn"
    _pickle_format = 2

    def __init__(
        self,
        n_components: int = 100,
        random_state: int | np.random.RandomState | None = None,
        *,
        static: str = "linear",
        bandwidth: float | str = 1.0,
        level: int | None = None,
        tolerance: float = 1e-6,
        order: int | None = None,
        normalize: bool = False,
        scale: bool = False,
        missing: str = "error",
        lead_lag: bool = False,
        time: bool = False,
        basepoint: bool = False,
        channels_first: bool = False,
        dtype: DTypeLike | None = None,
        workers: int | None = None,
    ) -> None:
        self.n_components = n_components
        self.random_state = random_state
        self.static = static
        self.bandwidth = bandwidth
        self.level = level
        self.tolerance = tolerance
        self.order = order
        self.normalize = normalize
        self.scale = scale
        self.missing = missing
        self.lead_lag = lead_lag
        self.time = time
        self.basepoint = basepoint
        self.channels_first = channels_first
        self.dtype = dtype
        self.workers = workers

    def fit(self, X: Any, y: Any = None) -> "SignatureKernelFeatures":
        """Draw the landmarks from ``X``, and learn its scale and bandwidth if asked to. ``y`` is only checked."""
        count = arguments.integer(self.n_components, "n_components", 1)
        kernel, random = self._checked_kernel(), random_state_of(self.random_state)
        samples = self._read(X)
        check_label_order(X, y)
        means, scaling = self._learn(samples)
        paths = self._paths(samples, means, scaling)
        if count > len(paths):
            warnings.warn(
                f"n_components is {count}, but X has only {len(paths)} paths, so there will be {len(paths)} features",
                stacklevel=2,
            )
        shuffled = random.permutation(len(paths))
        chosen = np.sort(shuffled[:count])
        if isinstance(self.bandwidth, str):
            kernel.bandwidth = median_distance(paths[shuffled[:POINTS_FOR_MEDIAN]]._paths, Transform.of(self), random)
        landmarks, namer = paths[chosen], lambda index: samples.path_name(int(chosen[index]))
        self._weights = _inverse_root(self._gram(kernel, [namer], landmarks), float(kernel.tolerance))
        self._kernel, self._landmarks = kernel, landmarks
        self.bandwidth_, self.component_indices_ = float(kernel.bandwidth), chosen
        self._note_learnt(X, samples, means, scaling)
        return self

    def transform(self, X: Any) -> Any:
        """Compute the features, of shape (paths, landmarks), by the kernel and the scale that `fit` had."""
        check_is_fitted(self)
        samples = self._read(X)
        self._check_channels(samples)
        if self._kernel.time:
            self._check_stamps(samples)
        paths = self._paths(samples, *self._learnt())
        namers: list[Namer] = [samples.path_name, lambda index: f"training path {self.component_indices_[index]}"]
        gram = self._gram(self._kernel, namers, paths, self._landmarks)
        with np.errstate(all="ignore"):
            features = (gram @ self._weights).astype(arguments.result_dtype(self._kernel.dtype), copy=False)
        for index in np.flatnonzero(~np.isfinite(features).all(axis=1))[:1].tolist():
            name = samples.path_name(index)
            raise InputError(f"the kernel of {name} overflows {features.dtype}: use scale=True or normalize=True")
        return self._with_ids(features, X)

    def get_feature_names_out(self, input_features: Iterable[str] | None = None) -> Array:
        """Name the features ``signaturekernelfeatures0`` and so on. ``input_features`` is only checked."""
        check_is_fitted(self)
        self._channel_names(input_features)
        return np.array([f"{type(self).__name__.lower()}{index}" for index in range(len(self._weights))], dtype=object)

    def _checked_kernel(self) -> SignatureKernel:
        """Return the kernel, with a bandwidth of 1 until the median is known."""
        is_text = isinstance(self.bandwidth, str)
        if is_text and self.bandwidth != "median":
            raise InputError(f'bandwidth must be a number or "median", but it is {self.bandwidth!r:.40}')
        parameters = {name: getattr(self, name) for name in _KERNEL_PARAMETERS}
        return SignatureKernel(bandwidth=1.0 if is_text else self.bandwidth, **parameters)

    def _paths(self, samples: Samples, means: Means | None, scaling: Scaling | None) -> PathBatch:
        """Return what the kernel should see. The channels' names have been checked, and are left out."""
        samples = self._filled(samples, means)
        points = standardised(samples, means.array(), scaling).points if means and scaling else samples.rows()
        stamps = None if samples.paths.stamps is None else samples.paths.elapsed() / (scaling.span if scaling else 1)
        return PathBatch._from_arrays(points, samples.paths.extents()[1], stamps)

    def _gram(self, kernel: SignatureKernel, namers: Sequence[Namer], *paths: PathBatch) -> Floats:
        # The weights magnify errors, so only the features themselves are rounded to float32.
        request = kernel._request()._replace(precision=Precision(), workers=arguments.worker_setting(self.workers))
        try:
            return KernelCall(request, [batch._paths for batch in paths], namers=namers).values()
        except InputError as error:
            if self.scale:
                raise
            raise InputError(f"{error}. With scale=True, fit learns a scale") from None

    def __setstate__(self, state: dict[str, Any]) -> None:
        SignatureKernelFeatures.__init__(self)  # parameters that are newer than the pickle take their defaults
        self._restore(state, first_format_with_means=2)
        if hasattr(self, "_weights"):
            self._weights, self.component_indices_ = np.array(self._weights), np.array(self.component_indices_)


def _inverse_root(gram: Floats, tolerance: float) -> Floats:
    """Return W, where W Wᵀ is a generalised inverse of a Gram matrix.

    The kernel's errors are relative to the paths' norms, which may differ by many orders. So it is in the normalised
    matrix that an eigenvalue below the tolerance means nothing, and that a large path cannot hide the small ones.
    """
    norms = np.sqrt(np.maximum(gram.diagonal(), 1))[:, None]
    values, vectors = np.linalg.eigh(gram / norms / norms.T)
    is_kept = values > max(tolerance, len(gram) * np.finfo(np.float64).eps * values[-1])
    weights: Floats = (vectors[:, is_kept] / np.sqrt(values[is_kept])) @ vectors[:, is_kept].T / norms
    return weights
