"""The values and gradients of a signature kernel's request.

Its operands are the points of all the paths end to end, the bandwidth, nothing, and any stamps. Its text has the
method and the settings, and then after each bar a sample: its batch axes, the lengths of its paths or the one length
that they share, and whether it has stamps.
"""

from collections.abc import Iterator
from math import prod
from typing import Any, NamedTuple

import numpy as np

from .._base.arrays import Array, Shape, split_rows
from .._gram.two_samples import STATISTICS, statistic_axes
from .._paths.path_batch import PathBatch
from .chain_rule import NO_KERNEL_TANGENTS
from .requests import G, Request, Slots, directions_in


class Sample(NamedTuple):
    axes: Shape
    lengths: list[int]
    has_stamps: bool

    @property
    def points(self) -> int:
        return sum(self.lengths) if len(self.lengths) > 1 else prod(self.axes) * self.lengths[0]

    def text(self) -> str:
        parts = self.axes, self.lengths, [self.has_stamps]
        return ":".join([" ".join([f"{int(number)}" for number in part]) for part in parts])

    @classmethod
    def parse(cls, text: str) -> "Sample":
        axes, lengths, (has_stamps,) = (list(map(int, part.split())) for part in text.split(":"))
        return cls(tuple(axes), lengths, bool(has_stamps))


def _parsed(request: Request) -> tuple[list[str], list[Sample]]:
    settings, *samples = request.kernel.split("|")
    return settings.split(), list(map(Sample.parse, samples))


def result_shape(request: Request, points: Shape) -> Shape:
    (method, *_), samples = _parsed(request)
    x, y = samples[0].axes, samples[-1].axes
    if method in STATISTICS:
        return statistic_axes(method, x, y)
    return x if method == "paired" else (*x, *y)


def migrated_kernel_text(text: str) -> str:
    """Turn the text of sigjit 0.2.0, whose statistics pooled all the batch axes of a sample, into today's."""
    settings, *samples = text.split("|")
    for index in range({"mmd": 2, "scoring_rule": 1}.get(settings.partition(" ")[0], 0)):
        sample = Sample.parse(samples[index])
        samples[index] = sample._replace(axes=(prod(sample.axes),)).text()
    return "|".join([settings, *samples])


def _arguments(request: Request, samples: list[Sample], points: Array, stamps: Any) -> Iterator[Any]:
    counts = np.array([sample.points for sample in samples])
    stamps = np.ascontiguousarray(stamps).view(request.intervals_dtype) if request.intervals_dtype else stamps
    for index, (sample, own) in enumerate(zip(samples, split_rows(points, counts), strict=True)):
        lengths = np.resize(sample.lengths, prod(sample.axes))
        if sample.has_stamps:
            yield PathBatch._from_arrays(own, lengths, split_rows(stamps, counts)[index])
        elif len(sample.lengths) > 1:
            yield split_rows(own, lengths)
        else:
            yield own.reshape(*sample.axes, sample.lengths[0], own.shape[1])


def answer(request: Request, slots: Slots, workers: int | None) -> list[Any]:
    from .._api.signature_kernel import SignatureKernel

    if directions_in(slots):
        raise NotImplementedError(NO_KERNEL_TANGENTS)
    (method, static, tolerance, order, normalize), samples = _parsed(request)
    kernel = SignatureKernel(
        static, bandwidth=float(slots[1]), level=request.m or None, tolerance=float(tolerance),
        order=int(order) or None, normalize=normalize == "True", lead_lag=request.lead_lag, time=request.time,
        basepoint=request.basepoint, dtype=request.dtype, workers=request.workers or workers,
    )  # fmt: skip
    arguments = list(_arguments(request, samples, slots[0], slots[3]))
    if slots[G] is not None:
        # The terms of a statistic largely cancel, so they are added up before any rounding.
        return _gradients(kernel._settings_with(kernel.bandwidth, None), method, arguments, slots[G])
    if method in ("gram", "progress"):
        return [kernel(*arguments, progress=method == "progress")]
    return [getattr(kernel, method)(*arguments)]


def _gradients(settings: Any, method: str, arguments: list[Any], g: Array) -> list[Any]:
    from .._gram.calls import KernelCall

    call = KernelCall(settings, arguments, "gram" if method == "progress" else method)
    gradients, bandwidth_bar = call.gradient(g.astype(np.float64).reshape(call.shape))
    bars = [np.concatenate(bar) if isinstance(bar, list) else bar.reshape(-1, bar.shape[-1]) for bar in gradients]
    return [np.concatenate(bars), bandwidth_bar]
