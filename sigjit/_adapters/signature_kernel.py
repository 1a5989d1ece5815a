"""`SignatureKernel` for the arrays of a framework."""

from math import prod
from typing import Any

import numpy as np

from .._api.signature_kernel import SignatureKernel
from .._base import arguments
from .._base.errors import InputError
from .._base.precision import Precision
from .._call.request import Request
from .._gram import two_samples
from .._gram.requests import checked_bandwidth, kernel_request
from .._gram.samples import arranged_gradients, check_samples, named_part
from .._gram.two_samples import result_axes
from .._paths.path_batch import PathBatch
from .._paths.paths import Paths
from .adapter import Adapter
from .gram_calls import samples_text
from .loading import read_points
from .parcel import Parcel, all_slots
from .parts import InParts, joined


class DifferentiableKernel(SignatureKernel):
    """Each method is one call, so a statistic is found in float64 whatever the type of its result."""

    _adapter: Adapter[Any]

    def _request(self) -> Request:
        """Check the attributes. An array's value is checked when the call runs, and until then 1 stands for it."""
        self._adapter.result_dtype([self._adapter.from_numpy(np.zeros(()))], self.dtype)
        is_array = self._adapter.is_array(self.bandwidth)
        if is_array and prod(self.bandwidth.shape) != 1:
            raise InputError(f"bandwidth must be one number, but it has shape {tuple(self.bandwidth.shape)}")
        return kernel_request(self, 1.0 if is_array else self.bandwidth, Precision())

    def __call__(self, X: Any, Y: Any = None, *, progress: bool = False) -> Any:
        """Compute the Gram matrix, with the batch axes of ``X`` and then of ``Y``."""
        return self._run("progress" if arguments.flag(progress, "progress") else "gram", X, None if Y is X else Y)

    def paired(self, X: Any, Y: Any) -> Any:
        """Compute the kernel of each path of ``X`` with the path of ``Y`` in the same place."""
        return self._run("paired", X, Y)

    def mmd(self, X: Any, Y: Any) -> Any:
        """Estimate the squared maximum mean discrepancy between samples on the last batch axes, without bias."""
        return self._run("mmd", X, Y)

    def scoring_rule(self, X: Any, Y: Any) -> Any:
        """Score the samples on the last batch axis of ``X`` as forecasts of the paths of ``Y``. Lower is better."""
        return self._run("scoring_rule", X, Y)

    def backprop(self, g: Any, X: Any, Y: Any = None) -> Any:
        """Compute the gradient of ``sum(g * k(X, Y))``, as `sigjit.SignatureKernel` does."""
        adapter, (parcel, operands, samples, dtype) = self._adapter, self._load("gram", X, Y)
        g = adapter.real(g if adapter.is_array(g) else adapter.from_numpy(np.asarray(g)), "g")
        arguments.check_shape(tuple(g.shape), (*samples[0].axes, *samples[-1].axes), "g", "like the kernel's values")
        bar = adapter.apply(parcel, 0, all_slots(*operands, g), dtype)
        bar = bar[..., 0] if isinstance(operands[0], InParts) else bar
        return arranged_gradients(bar, samples, adapter.split_rows)

    def test(self, X: Any, Y: Any, permutations: int = 999, seed: Any = None) -> two_samples.TestResult:
        """Test whether two samples come from one distribution. The result is builtin floats, with no gradient."""

        def in_numpy(value: Any) -> Any:
            if isinstance(value, (list, tuple)):
                return list(map(in_numpy, value))
            return self._adapter.to_numpy(value) if self._adapter.is_array(value) else value

        return self._in_numpy().test(in_numpy(X), in_numpy(Y), permutations, seed)

    def _in_numpy(self) -> SignatureKernel:
        """Return the same kernel for NumPy arrays, at the bandwidth's present value and with results in float64."""
        self._request()
        bandwidth = self.bandwidth
        if self._adapter.is_array(bandwidth):
            bandwidth = float(self._adapter.to_numpy(bandwidth).reshape(()))
        parameters: dict[str, Any] = self._arguments() | {"bandwidth": bandwidth, "dtype": None}
        return SignatureKernel(**parameters)

    def _is_constant(self, array: Any) -> bool:
        return not self._adapter.may_vary(array.parts if isinstance(array, InParts) else array)

    def _run(self, method: str, X: Any, Y: Any) -> Any:
        parcel, operands, _, dtype = self._load(method, X, Y)
        return self._adapter.apply(parcel, 0, all_slots(*operands), dtype)

    def _load(self, method: str, X: Any, Y: Any) -> tuple[Parcel, tuple[Any, ...], list[Paths], Any]:
        """Raise now what shapes can show, since a compiled call would raise it late."""
        adapter, given = self._adapter, [X] if Y is None and method in ("gram", "progress") else [X, Y]
        request, samples, points, is_constant = kernel_request(self, 1.0, Precision()), [], [], []
        for name, sample in zip("XY", given, strict=False):
            array, paths = read_points(adapter, sample, name)
            samples.append(paths if request.transform.time else paths._replace(stamps=None))
            is_constant.append(self._is_constant(array))
            points.append(adapter.gathered(array).reshape(-1, paths.channels))
        check_samples(samples[0], samples[-1], request.transform)
        if isinstance(X, PathBatch):
            arguments.check_column_order(map(named_part, given), "XY")
        result_axes(method, samples[0].axes, samples[-1].axes)
        stamps = None
        if samples[0].stamps is not None:
            stamps = adapter.times(np.concatenate([batch._paths.elapsed() for batch in given]), "stamps")
        if adapter.is_array(self.bandwidth):
            bandwidth = adapter.real(self.bandwidth, "bandwidth").reshape(())
        else:
            bandwidth = adapter.exact(np.array(checked_bandwidth(self.bandwidth)))
        dtype, precision = adapter.precision(points, self.dtype)
        request = request._replace(precision=Precision(8, precision.result))
        # A statistic has a matrix within each sample, which a constant sample's gradient need not solve.
        skips = method in two_samples.STATISTICS and (
            not adapter.is_array(self.bandwidth) or self._is_constant(bandwidth)
        )
        text = samples_text(method, samples, [skips and constant for constant in is_constant])
        parcel = Parcel(request, intervals=stamps is not None, samples=text)
        return parcel, (joined(adapter, points), bandwidth, None, stamps), samples, dtype
