"""`SignatureKernel`, which checks its parameters and leaves each call to `_gram`."""

from inspect import signature
from typing import Any, Self

import numpy as np

from .._base import arguments
from .._base.arrays import DTypeLike
from .._base.errors import InputError, check_pickle_format
from .._base.precision import Precision
from .._call.request import Request
from .._gram import two_samples
from .._gram.bandwidth import median_distance
from .._gram.calls import KernelCall
from .._gram.requests import kernel_request
from .._gram.samples import arranged_gradients, read_samples
from .._paths.transform import Transform

_PICKLE_FORMAT = 2


class SignatureKernel:
    """The inner product of two paths' signatures, scalar term included: k(x, y) = ⟨S(x), S(y)⟩.

    With a static kernel, the paths run straight between the images of their points in its feature space. Gram matrices
    are positive semi-definite. Each argument of a call is one path (n, d), an array (..., n, d), a list of paths or a
    `PathBatch`. A path that holds NaN or infinity gives NaN in its own entries. The parameters are attributes.

    Every method takes ``lengths``, as `sig` does for padded arrays. Beside two arguments it is a pair, with the lengths
    of each or None.

    Parameters
    ----------
    static : {"linear", "rbf", "matern32", "matern52"}
        The kernel of two points. "rbf" is exp(-r² / 2σ²), and the Matérn kernels are as in scikit-learn.
    bandwidth : float
        σ, for all but the linear kernel.
    scale : float, or one for each channel
        A factor on the points as they are given. The larger it is, the more the deep levels weigh.
    level : int, optional
        Stop the signatures at this level. By default the kernel is whole.
    tolerance : float
        The error allowed, relative to sqrt(k(x,x) k(y,y)). A call that cannot meet it raises an error.
    order : int, optional
        In place of the tolerance, stop the exponential of every step at this degree. No error is then estimated.
    normalize : bool
        Divide by sqrt(k(x,x) k(y,y)).
    lead_lag, time, basepoint, workers : as for `sig`
        Each path's time starts from 0.
    dtype : float64 (the default) or float32
        That to which the results are rounded, once they meet the tolerance. The arithmetic is in float64.

    Raises
    ------
    InputError
        If a parameter is out of range. In a call, if the shapes do not go together, if rounding keeps a path from the
        tolerance, or if a result overflows. The message names the path and the remedies.
    TooLargeError
        In a call, if steps are so long that the tolerance would take unreasonable work.

    Examples
    --------
    >>> k = SignatureKernel()
    >>> print(f"{k([[0, 0], [1, 0], [1, 1]], [[0, 0], [1, 1]]):.5f}")
    4.25235
    """

    __module__ = "sigjit"
    _TestResult = two_samples.TestResult

    def __init__(
        self,
        static: str = "linear",
        *,
        bandwidth: Any = 1.0,
        scale: Any = 1,
        level: int | None = None,
        tolerance: float = 1e-6,
        order: int | None = None,
        normalize: bool = False,
        lead_lag: bool = False,
        time: bool = False,
        basepoint: bool = False,
        dtype: DTypeLike | None = None,
        workers: int | None = None,
    ) -> None:
        self.static, self.bandwidth, self.level, self.tolerance, self.order = static, bandwidth, level, tolerance, order
        self.normalize, self.lead_lag, self.time, self.basepoint = normalize, lead_lag, time, basepoint
        self.scale, self.dtype, self.workers = scale, dtype, workers
        self._request()

    def _request(self) -> Request:
        """Check the attributes, which the user may have changed."""
        return kernel_request(self, self.bandwidth, self.scale, Precision.named(self.dtype))

    def _call(self, method: str, lengths: Any, *given: Any) -> KernelCall:
        request = self._request()
        request = request._replace(precision=Precision()) if method == "test" else request
        return KernelCall(request, read_samples(given, request.transform, lengths=lengths), method)

    def __call__(self, X: Any, Y: Any = None, *, lengths: Any = None, progress: bool = False) -> Any:
        """Compute the Gram matrix.

        Parameters
        ----------
        X, Y : paths
            Without ``Y`` the matrix is that of ``X`` with itself. It takes half the time, and is exactly symmetric.
        progress : bool
            Show a bar, which needs tqdm.

        Returns
        -------
        array with the batch axes of ``X`` and then of ``Y``

        Examples
        --------
        >>> SignatureKernel(level=1)([[[0], [1]], [[0], [5], [2]]]).tolist()
        [[2.0, 3.0], [3.0, 5.0]]
        """
        call = self._call("gram", lengths, *([X] if Y is None or (Y is X and lengths is None) else [X, Y]))
        return call.values(progress=arguments.flag(progress, "progress"))[()]

    def paired(self, X: Any, Y: Any, *, lengths: Any = None) -> Any:
        """Compute the kernel of each path of ``X`` with the path of ``Y`` in the same place.

        Returns
        -------
        array with the batch axes that ``X`` and ``Y`` share

        Examples
        --------
        >>> SignatureKernel(level=1).paired([[[0], [1]], [[0], [2]]], [[[0], [3]], [[0], [4]]]).tolist()
        [4.0, 9.0]
        """
        return self._call("paired", lengths, X, Y).values()[()]

    def backprop(self, g: Any, X: Any, Y: Any = None, *, lengths: Any = None) -> Any:
        """Compute the gradient of ``sum(g * k(X, Y))``.

        It is the exact derivative of the grids that give the values. The tolerance bounds the error of those values,
        and that of a gradient can be larger: lower the tolerance for more digits.

        Returns
        -------
        (dX, dY), or dX alone without ``Y``. Each is shaped like its paths, and is a list if their lengths differ

        Examples
        --------
        >>> SignatureKernel(level=1).backprop(1, [[0], [3]]).tolist()
        [[-6.0], [6.0]]
        """
        call = self._call("gram", lengths, *([X] if Y is None else [X, Y]))
        return arranged_gradients(call.gradient(g)[0], call.paths.samples)

    def mmd(self, X: Any, Y: Any, *, lengths: Any = None) -> Any:
        """Estimate the squared maximum mean discrepancy between two samples of at least 2 paths each.

        It comes from k - 1, so it keeps its digits where the paths are so small that every k rounds to 1.

        Parameters
        ----------
        X, Y : paths
            The last batch axis of each is its sample. The axes before those must be equal, and pair the samples. An
            argument that has no such axes is compared with every sample of the other.

        Returns
        -------
        array with the axes that come before the samples', or a float. The estimate is unbiased, so it can be negative

        Examples
        --------
        >>> float(SignatureKernel(level=1).mmd([[[0], [1]]] * 2, [[[0], [3]]] * 2))
        4.0
        """
        return self._call("mmd", lengths, X, Y).values()[()]

    def scoring_rule(self, X: Any, Y: Any, *, lengths: Any = None) -> Any:
        """Score the sample ``X`` as a forecast of each path y of ``Y``. Lower is better.

        The score is the mean of k(xᵢ, xⱼ) over i ≠ j, less twice the mean of k(xᵢ, y).

        Parameters
        ----------
        X, Y : paths
            The last batch axis of ``X`` is the sample. Those before it must equal the batch axes of ``Y``, and give
            each y its own forecast. One sample is scored against every y, and one y against every sample.

        Returns
        -------
        array with the batch axes of ``Y``, or for one y those that come before the sample's

        Examples
        --------
        >>> SignatureKernel(level=1).scoring_rule([[[0], [1]]] * 2, [[[0], [1]], [[0], [-1]]]).tolist()
        [-2.0, 2.0]
        """
        return self._call("scoring_rule", lengths, X, Y).values()[()]

    def test(
        self, X: Any, Y: Any, permutations: int = 999, seed: Any = None, *, lengths: Any = None
    ) -> two_samples.TestResult:
        """Test whether two samples of paths come from one distribution, by permuting their labels.

        Parameters
        ----------
        X, Y : samples of at least 2 paths each, along one batch axis
        permutations : int
        seed : for `numpy.random.default_rng`

        Returns
        -------
        a named tuple of ``statistic``, which is `mmd`, and ``pvalue``, which is at least 1 / (permutations + 1)

        Examples
        --------
        >>> lines = np.linspace(0, 1, 20)[:, None, None] * [[0], [1]]
        >>> SignatureKernel().test(lines, -lines, seed=0).pvalue
        0.001
        """
        permutations, random = arguments.integer(permutations, "permutations", 1), np.random.default_rng(seed)
        return self._call("test", lengths, X, Y).test(permutations, random)

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Return the parameters by name, so that scikit-learn can search ``kernel__bandwidth`` and the like."""
        return {name: getattr(self, name) for name in _DEFAULTS}

    def set_params(self, **parameters: Any) -> Self:
        """Change some parameters, if all of them are right, and return the kernel."""
        for name in sorted(parameters.keys() - _DEFAULTS.keys())[:1]:
            raise InputError(f"SignatureKernel has no parameter {name!r}, but only {list(_DEFAULTS)}")
        type(self)(**self.get_params() | parameters)
        for name, value in parameters.items():
            setattr(self, name, value)
        return self

    def __repr__(self) -> str:
        changed = [
            f"{name}={value!r}" for name, value in self.get_params().items() if repr(value) != repr(_DEFAULTS[name])
        ]
        return f"{type(self).__module__}.SignatureKernel({', '.join(changed)})"

    def __getstate__(self) -> dict[str, Any]:
        given = self.get_params() | {"dtype": None if self.dtype is None else np.dtype(self.dtype).name}
        builtin = {
            name: value.tolist() if isinstance(value, (np.generic, np.ndarray)) else value
            for name, value in given.items()
        }
        return {"format": _PICKLE_FORMAT, **builtin}

    def __setstate__(self, state: dict[str, Any]) -> None:
        check_pickle_format(state, _PICKLE_FORMAT)
        vars(self).update({name: state.get(name, default) for name, default in _DEFAULTS.items()})


def median_bandwidth(
    X: Any, *, lengths: Any = None, lead_lag: bool = False, time: bool = False, basepoint: bool = False, seed: int = 0
) -> float:
    """Compute the median distance between unequal points of some paths, which is the usual first guess at a bandwidth.

    Parameters
    ----------
    X : paths, as for `SignatureKernel`
    lengths, lead_lag, time, basepoint : as for `sig`
    seed : int
        Draws the 1,000 points that the median is taken over, if there are more.

    Returns
    -------
    float, which is 1 if all the points are equal

    Raises
    ------
    InputError : if a path holds NaN or infinity

    Examples
    --------
    >>> median_bandwidth([[[0], [1]], [[1], [4]]])
    3.0
    """
    transform = Transform.checked(lead_lag, time, basepoint)
    return median_distance(read_samples([X], transform, lengths=lengths)[0], transform, np.random.RandomState(seed))


_DEFAULTS = {name: parameter.default for name, parameter in signature(SignatureKernel).parameters.items()}

# Pickles of a result then name nothing that could move.
two_samples.TestResult.__module__, two_samples.TestResult.__qualname__ = "sigjit", "SignatureKernel._TestResult"
