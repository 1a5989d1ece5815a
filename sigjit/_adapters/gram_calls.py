"""The values and gradients of a signature kernel's parcel.

Its operands are the points of all the paths end to end, the bandwidth, any lengths of padded paths, and any stamps.
Its `samples` have the method, and then after each bar a sample: its batch axes, the lengths of its paths or the one
length that they share, and whether it has stamps. A sample whose gradient nothing can ask for has a 1 after that.
"""

from collections.abc import Sequence
from math import prod
from typing import Any

import numpy as np

from .._base.arguments import check_shape
from .._base.arrays import Shape
from .._base.precision import Precision
from .._call.request import Request
from .._gram.requests import checked_bandwidth
from .._gram.two_samples import result_axes
from .._paths.loading import described
from .._paths.paths import Paths
from .._paths.shapes import IndexArrays
from .buffers import whole_times
from .chain_rule import NO_KERNEL_TANGENTS
from .parcel import G, Parcel, Slots, directions_in

GRAM_METHODS = "gram", "progress", "paired", "mmd", "scoring_rule"  # "progress" is "gram" with a bar


def samples_text(method: str, samples: Sequence[Paths], is_constant: Sequence[bool]) -> str:
    parts = [
        (sample.axes, sample.lengths or [sample.longest], [sample.stamps is not None, *[True] * constant])
        for sample, constant in zip(samples, is_constant, strict=True)
    ]
    return "|".join([method, *[":".join([" ".join([f"{int(n)}" for n in part]) for part in three]) for three in parts]])


def _parsed(samples: str) -> tuple[str, list[list[list[int]]]]:
    method, *texts = samples.split("|")
    return method, [[list(map(int, part.split())) for part in text.split(":")] for text in texts]


def result_shape(parcel: Parcel, points: Shape) -> Shape:
    method, samples = _parsed(parcel.samples)
    return result_axes(method, tuple(samples[0][0]), tuple(samples[-1][0]))


def migrated_kernel_text(text: str) -> str:
    """Turn the text of sigjit 0.2.0, whose statistics pooled all the batch axes of a sample, into today's."""
    settings, *samples = text.split("|")
    for index in range({"mmd": 2, "scoring_rule": 1}.get(settings.partition(" ")[0], 0)):
        axes, _, rest = samples[index].partition(":")
        samples[index] = f"{prod(map(int, axes.split()))}:{rest}"
    return "|".join([settings, *samples])


def run(parcel: Parcel, slots: Slots, request: Request) -> list[Any]:
    from .._gram.calls import KernelCall

    if directions_in(slots):
        raise NotImplementedError(NO_KERNEL_TANGENTS)
    assert request.kernel is not None
    request = request._replace(kernel=request.kernel._replace(bandwidth=checked_bandwidth(float(slots[1]))))
    (method, texts), samples, stop = _parsed(parcel.samples), [], 0
    stamps = whole_times(slots[3], parcel.intervals_dtype)
    for axes, lengths, (has_stamps, *_) in texts:
        sample = Paths.end_to_end(None, np.resize(lengths, axes), slots[0].shape[1])
        rows = slice(stop, stop := stop + sample.point_count)
        samples.append(sample._replace(points=slots[0][rows], stamps=stamps[rows] if has_stamps else None))
    check_shape(slots[0].shape[:1], (stop,), "the points", "as when the program was traced")
    given = slots[2]
    for index in map(int, parcel.padded_samples):
        own, given = np.split(given, [samples[index].size])
        samples[index] = described(samples[index], IndexArrays(own.reshape(samples[index].axes)))
    if slots[G] is None:
        return [KernelCall(request, samples, method.replace("progress", "gram")).values(progress=method == "progress")]
    # The terms of a statistic largely cancel, so they are added up before any rounding.
    call = KernelCall(request._replace(precision=Precision()), samples, method.replace("progress", "gram"))
    is_constant = [any(flags[1:]) for _, _, flags in texts]
    return list(call.gradient(slots[G].astype(np.float64).reshape(call.shape), is_constant))
