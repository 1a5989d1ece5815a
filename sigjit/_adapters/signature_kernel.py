"""`SignatureKernel` for the arrays of a framework."""

from math import prod
from typing import Any

import numpy as np

from .._api.signature_kernel import SignatureKernel
from .._base import arguments
from .._base.errors import InputError
from .._gram import samples as kernel_paths
from .._gram import two_samples
from .._gram.kernel_settings import Settings
from .._paths.loading import read_paths, result_axes
from .._paths.path_batch import PathBatch
from .adapter import Adapter
from .kernel_answers import Sample
from .parts import InParts, joined
from .path_arguments import read_points
from .requests import Request, all_slots


class DifferentiableKernel(SignatureKernel):
    """Each method is one request, so a statistic is found in float64 whatever the type of its result."""

    _adapter: Adapter[Any]

    def _settings(self) -> Settings:
        """Check the attributes. An array's value is checked when the call runs, and until then 1 stands for it."""
        self._adapter.result_dtype([self._adapter.from_numpy(np.zeros(()))], self.dtype)
        if not self._adapter.is_array(self.bandwidth):
            return self._settings_with(self.bandwidth, None)
        if prod(self.bandwidth.shape) != 1:
            raise InputError(f"bandwidth must be one number, but it has shape {tuple(self.bandwidth.shape)}")
        return self._settings_with(1.0, None)

    def __call__(self, X: Any, Y: Any = None, *, progress: bool = False) -> Any:
        """Compute the Gram matrix, with the batch axes of ``X`` and then of ``Y``."""
        return self._answer("progress" if arguments.flag(progress, "progress") else "gram", X, None if Y is X else Y)

    def paired(self, X: Any, Y: Any) -> Any:
        """Compute the kernel of each path of ``X`` with the path of ``Y`` in the same place."""
        return self._answer("paired", X, Y)

    def mmd(self, X: Any, Y: Any) -> Any:
        """Estimate the squared maximum mean discrepancy between samples on the last batch axes, without bias."""
        return self._answer("mmd", X, Y)

    def scoring_rule(self, X: Any, Y: Any) -> Any:
        """Score the samples on the last batch axis of ``X`` as forecasts of the paths of ``Y``. Lower is better."""
        return self._answer("scoring_rule", X, Y)

    def backprop(self, g: Any, X: Any, Y: Any = None) -> Any:
        """Compute the gradient of ``sum(g * k(X, Y))``, as `sigjit.SignatureKernel` does."""
        adapter, (request, operands, samples, dtype) = self._adapter, self._request("gram", X, Y)
        g = adapter.real(g if adapter.is_array(g) else adapter.from_numpy(np.asarray(g)), "g")
        arguments.check_shape(tuple(g.shape), (*samples[0].axes, *samples[-1].axes), "g", "like the kernel's values")
        bar = adapter.apply(request, 0, all_slots(*operands, g), dtype)
        bar = bar[..., 0] if isinstance(operands[0], InParts) else bar
        bars = [
            adapter.split(own, sample.lengths, 0)
            if len(sample.lengths) > 1
            else own.reshape(*sample.axes, sample.lengths[0], own.shape[1])
            for own, sample in zip(adapter.split(bar, [sample.points for sample in samples], 0), samples, strict=True)
        ]
        return bars[0] if Y is None else tuple(bars)

    def test(self, X: Any, Y: Any, permutations: int = 999, seed: Any = None) -> two_samples.TestResult:
        """Test whether two samples come from one distribution. The result is plain numbers, with no gradient."""

        def plain(value: Any) -> Any:
            if isinstance(value, (list, tuple)):
                return list(map(plain, value))
            return self._adapter.to_numpy(value) if self._adapter.is_array(value) else value

        return self._in_numpy().test(plain(X), plain(Y), permutations, seed)

    def _in_numpy(self) -> SignatureKernel:
        """Return the same kernel for NumPy arrays, at the bandwidth's present value and with results in float64."""
        self._settings()
        bandwidth = self.bandwidth
        if self._adapter.is_array(bandwidth):
            bandwidth = float(self._adapter.to_numpy(bandwidth).reshape(()))
        parameters: dict[str, Any] = self._arguments() | {"bandwidth": bandwidth, "dtype": None}
        return SignatureKernel(**parameters)

    def _answer(self, method: str, X: Any, Y: Any) -> Any:
        request, operands, _, dtype = self._request(method, X, Y)
        return self._adapter.apply(request, 0, all_slots(*operands), dtype)

    def _request(self, method: str, X: Any, Y: Any) -> tuple[Request, tuple[Any, ...], list[Sample], Any]:
        adapter, given = self._adapter, [X] if Y is None and method in ("gram", "progress") else [X, Y]
        settings, samples, points = self._settings_with(1.0, None), [], []
        for name, paths in zip("XY", given, strict=False):
            array, lengths = read_points(adapter, paths, None, name)
            axes = result_axes(tuple(array.shape), name=name) if lengths is None else (len(lengths),)
            has_stamps = settings.augmentation.time and isinstance(paths, PathBatch) and paths._stamps is not None
            samples.append(Sample(axes, lengths or [array.shape[-2]], has_stamps))
            points.append(adapter.gathered(array).reshape(-1, array.shape[-1]))
        _check(method, given, samples, [array.shape[1] for array in points])
        stamps = None
        if any(sample.has_stamps for sample in samples):
            stamps = adapter.times(np.concatenate(list(map(_elapsed, given, samples))), "stamps")
        if adapter.is_array(self.bandwidth):
            bandwidth = adapter.real(self.bandwidth, "bandwidth").reshape(())
        else:
            bandwidth = adapter.exact(np.array(self._settings_with(self.bandwidth, None).bandwidth))
        dtype, own = adapter.result_dtype(points, self.dtype), (settings.tolerance, settings.order, settings.normalize)
        text = "|".join([f"{method} {settings.static} {own[0]} {own[1]} {own[2]}", *[one.text() for one in samples]])
        lead_lag, time, basepoint, _ = settings.augmentation
        request = Request(
            "kernel", settings.level, 0, "", "", *adapter.execution(dtype, self.workers), lead_lag=lead_lag, time=time,
            basepoint=basepoint, intervals=stamps is not None, kernel=text,
        )  # fmt: skip
        return request, (joined(adapter, points), bandwidth, None, stamps), samples, dtype


def _check(method: str, given: list[Any], samples: list[Sample], channels: list[int]) -> None:
    """Raise now what shapes can show, since a compiled call would raise it late."""
    x, y = samples[0], samples[-1]
    kernel_paths.check_channels(channels[0], channels[-1])
    if isinstance(given[0], PathBatch):
        arguments.check_column_order(map(kernel_paths.named_part, given), "XY")
    if x.has_stamps or y.has_stamps:
        kernel_paths.check_stamps(given[0], given[-1])
    if method == "paired":
        kernel_paths.check_paired_axes(x.axes, y.axes)
    if method in two_samples.STATISTICS:
        two_samples.statistic_axes(method, x.axes, y.axes)


def _elapsed(paths: Any, sample: Sample) -> Any:
    if not sample.has_stamps:
        return np.zeros(sample.points)
    return kernel_paths.elapsed(read_paths(paths))
