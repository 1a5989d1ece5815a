"""`SignatureKernel` for the arrays of a framework."""

from collections.abc import Sequence
from math import prod
from typing import Any

import numpy as np

from .._api.signature_kernel import SignatureKernel
from .._base import arguments
from .._base.arrays import product
from .._base.errors import InputError
from .._base.precision import Precision
from .._call.request import Request
from .._gram import two_samples
from .._gram.requests import check_scale, checked_bandwidth, kernel_request
from .._gram.samples import arranged_gradients, check_samples, lengths_of_each, named_part
from .._gram.two_samples import result_axes
from .._paths.path_batch import PathBatch
from .._paths.paths import Paths
from .._paths.shapes import check_lengths
from .adapter import Adapter
from .gram_calls import samples_text
from .loading import read_points
from .parcel import Parcel, Slots, all_slots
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
        if self._adapter.is_array(self.scale) and self.scale.ndim > 1:
            raise InputError(f"scale must have at most one axis, but it has shape {tuple(self.scale.shape)}")
        return kernel_request(self, 1.0 if is_array else self.bandwidth, self._fixed_scale(), Precision())

    def _fixed_scale(self) -> Any:
        """An array may have a gradient, so the framework multiplies by it."""
        return 1 if self._adapter.is_array(self.scale) else self.scale

    def __call__(self, X: Any, Y: Any = None, *, lengths: Any = None, progress: bool = False) -> Any:
        """Compute the Gram matrix, with the batch axes of ``X`` and then of ``Y``."""
        return self._run(
            "progress" if arguments.flag(progress, "progress") else "gram",
            X,
            None if Y is X and lengths is None else Y,
            lengths,
        )

    def paired(self, X: Any, Y: Any, *, lengths: Any = None) -> Any:
        """Compute the kernel of each path of ``X`` with the path of ``Y`` in the same place."""
        return self._run("paired", X, Y, lengths)

    def mmd(self, X: Any, Y: Any, *, lengths: Any = None) -> Any:
        """Estimate the squared maximum mean discrepancy between samples on the last batch axes, without bias."""
        return self._run("mmd", X, Y, lengths)

    def scoring_rule(self, X: Any, Y: Any, *, lengths: Any = None) -> Any:
        """Score the samples on the last batch axis of ``X`` as forecasts of the paths of ``Y``. Lower is better."""
        return self._run("scoring_rule", X, Y, lengths)

    def backprop(self, g: Any, X: Any, Y: Any = None, *, lengths: Any = None) -> Any:
        """Compute the gradient of ``sum(g * k(X, Y))``, as `sigjit.SignatureKernel` does."""
        adapter, (parcel, operands, samples, dtype) = self._adapter, self._load("gram", X, Y, lengths)
        g = adapter.real(g if adapter.is_array(g) else adapter.from_numpy(np.asarray(g)), "g")
        arguments.check_shape(tuple(g.shape), (*samples[0].axes, *samples[-1].axes), "g", "like the kernel's values")
        bar = adapter.apply(parcel, 0, slots := _slots(adapter, operands, g), dtype)
        bar = bar[..., 0] if isinstance(slots[0], InParts) else bar
        bar = adapter.cast(bar * self.scale, dtype) if adapter.is_array(self.scale) else bar
        return arranged_gradients(bar, samples, adapter.split_rows)

    def test(
        self, X: Any, Y: Any, permutations: int = 999, seed: Any = None, *, lengths: Any = None
    ) -> two_samples.TestResult:
        """Test whether two samples come from one distribution. The result is builtin floats, with no gradient."""

        def in_numpy(value: Any) -> Any:
            if isinstance(value, (list, tuple)):
                return list(map(in_numpy, value))
            return self._adapter.to_numpy(value) if self._adapter.is_array(value) else value

        return self._in_numpy().test(in_numpy(X), in_numpy(Y), permutations, seed, lengths=in_numpy(lengths))

    def _in_numpy(self) -> SignatureKernel:
        """Return the same kernel for NumPy arrays, at the bandwidth's present value and with results in float64."""
        self._request()
        bandwidth = self.bandwidth
        if self._adapter.is_array(bandwidth):
            bandwidth = float(self._adapter.to_numpy(bandwidth).reshape(()))
        parameters: dict[str, Any] = self.get_params() | {"bandwidth": bandwidth, "dtype": None}
        if self._adapter.is_array(self.scale):
            parameters["scale"] = self._adapter.to_numpy(self.scale)
        return SignatureKernel(**parameters)

    def _run(self, method: str, X: Any, Y: Any, lengths: Any) -> Any:
        parcel, operands, samples, dtype = self._load(method, X, Y, lengths)
        adapter = self._adapter  # JAX may keep the function, which must hold none of its tracers
        if method not in two_samples.STATISTICS:
            return adapter.apply(parcel, 0, _slots(adapter, operands), dtype)

        # A statistic has a matrix within each sample, which a constant sample's gradient need not solve.
        def run(arrays: Sequence[Any], is_constant: Sequence[bool]) -> Any:
            skipped = [constant and is_constant[len(samples)] for constant in is_constant[: len(samples)]]
            described = parcel._replace(samples=samples_text(method, samples, skipped))
            return adapter.apply(described, 0, _slots(adapter, arrays), dtype)

        return adapter.knowing_constants(run, operands)

    def _load(self, method: str, X: Any, Y: Any, lengths: Any) -> tuple[Parcel, list[Any], list[Paths], Any]:
        """Raise now what shapes can show, since a compiled call would raise it late.

        The operands are the points of each sample, the bandwidth, the lengths and the stamps.
        """
        adapter, given = self._adapter, [X] if Y is None and method in ("gram", "progress") else [X, Y]
        request, samples, points = kernel_request(self, 1.0, self._fixed_scale(), Precision()), [], []
        for name, sample in zip("XY", given, strict=False):
            array, paths = read_points(adapter, sample, name)
            samples.append(paths if request.transform.time else paths._replace(stamps=None))
            points.append(adapter.gathered(array).reshape(-1, paths.channels))
        check_samples(samples[0], samples[-1], request.transform)
        counts, padded_samples = self._lengths(samples, lengths)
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
        if adapter.is_array(self.scale):
            check_scale(product(tuple(self.scale.shape)), samples[0].channels)
            points = [self._scaled(array) for array in points]
        text = samples_text(method, samples, [False] * len(samples))
        parcel = Parcel(request, intervals=stamps is not None, padded_samples=padded_samples, samples=text)
        return parcel, [*points, bandwidth, counts, stamps], samples, dtype

    def _lengths(self, samples: list[Paths], lengths: Any) -> tuple[Any, str]:
        """Return all the lengths in one array, and the numbers of the samples that have them."""
        arrays: list[Any] = []
        numbers = ""
        for index, own in enumerate(lengths_of_each(lengths, len(samples))):
            if own is not None:
                check_lengths(tuple((array := self._adapter.integers(own, "lengths")).shape), samples[index])
                arrays, numbers = [*arrays, array.reshape(-1)], f"{numbers}{index}"
        return self._adapter.join_times(arrays, "lengths") if arrays else None, numbers

    def _scaled(self, points: Any) -> Any:
        points = points.parts.sum(-1) if isinstance(points, InParts) else points
        return self._adapter.scaled(self._adapter.cast(points, self._adapter.widest_float(points)), self.scale)


def _slots(adapter: Adapter[Any], operands: Sequence[Any], g: Any = None) -> Slots:
    return all_slots(joined(adapter, operands[:-3]), *operands[-3:], g)
