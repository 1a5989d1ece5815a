"""A parcel as text, which means the same in another process. So a graph that holds one can be cached and exported.

The text is a stored format. It has a version, and then each field that is not at its default, by name.
"""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from .._base import arguments
from .._base.caches import forgettable
from .._base.precision import Precision
from .._call.methods import shared_prepared
from .._call.operations import OPERATIONS
from .._call.prepared import METHOD_LETTERS
from .._call.request import KernelSettings, Request
from .._call.words import Words
from .._gram.requests import STATICS
from .._paths.transform import OPTIONS, Transform
from .gram_calls import GRAM_METHODS, migrated_kernel_text
from .parcel import Parcel

_VERSION = "format 2"
_TRAVEL = tuple(name for name in Parcel._fields if name not in ("request", "samples"))
_DEFAULTS: dict[str, Any] = {
    "function": "", "m": -1, "d": 0, "prepared": "", "words": "", "methods": "", "dtype": "float64", "is_narrow": False,
    "workers": 0, "prefixes": False, "padded": False, "kernel": "", "scale": "", "order": 0,
    **dict.fromkeys(OPTIONS, False),
    **{name: Parcel._field_defaults[name] for name in _TRAVEL},
}  # fmt: skip
# Format 1 has no version, and lists the values of these fields, or of the first few.
_FORMAT_1 = (
    "function", "m", "d", "prepared", "methods", "dtype", "workers", "prefixes", "packed", "lead_lag", "time",
    "basepoint", "padded", "intervals", "listed", "counts", "rule", "words", "stamps_dtype", "intervals_dtype",
    "kernel",
)  # fmt: skip
# The values that are known, as patterns, of the fields that are neither numbers nor lists of numbers.
_KNOWN_VALUES = {
    **{name: "False|True" for name, default in _DEFAULTS.items() if default is False},
    **dict.fromkeys(["methods", "prepared"], f"[{METHOD_LETTERS}H2 ]*"),
    **dict.fromkeys(["stamps_dtype", "intervals_dtype"], "|int64|float64"),
    **dict.fromkeys(["stamps_came_in", "intervals_came_in"], "|float32|float16|bfloat16"),
    "function": "|".join([*OPERATIONS, "kernel"]),
    "dtype": "float32|float64",
    "words": r"|\S+ \S+( by length)?",
    "rule": r"|(Sliding|Expanding)Windows \d+ \d+|(Dyadic|Equal|Tiling)Windows \d+|SpanWindows \S+ (False|True)",
    "kernel": rf"|({'|'.join(GRAM_METHODS)}) ({'|'.join(STATICS)}) \S+ \d+ (False|True)"
    r"(\|[\d ]*:[\d ]+:[01]( 1)?){1,2}",
    **dict.fromkeys(["parted", "padded_samples"], "0?1?"),
    "invariants": "[aksq]?",
}


def request_text(parcel: Parcel) -> str:
    request, (method, _, samples) = parcel.request, parcel.samples.partition("|")
    words, kernel = request.words, request.kernel
    settings = "" if kernel is None else f"{kernel.static} {kernel.tolerance} {kernel.order} {kernel.normalize}"
    fields = {
        "function": request.operation, "m": request.m, "d": request.d, "methods": request.methods,
        "prepared": "" if request.prepared is None else request.prepared._letters,
        "words": "" if words is None else words._text + " by length" * (request.format == 1),
        "dtype": parcel.dtype, "is_narrow": request.precision.arithmetic == 4, "workers": request.workers or 0,
        "prefixes": request.format == 2, "padded": request.padded, "order": request.order,
        "scale": "" if kernel is None else " ".join([f"{factor}" for factor in kernel.scale]),
        "kernel": settings and f"{method} {settings}|{samples}",
        **{name: getattr(request.transform, name) for name in OPTIONS},
        **{name: getattr(parcel, name) for name in _TRAVEL},
    }  # fmt: skip
    return ",".join([_VERSION, *[f"{name}={value}" for name, value in fields.items() if value != _DEFAULTS[name]]])


@forgettable(256)
def parse_request(text: str) -> Parcel:
    version, *items = text.split(",")
    if version.startswith("format ") and version != _VERSION:
        raise _from_later_version(version)
    named = [item.partition("=")[::2] for item in items] if version == _VERSION else _migrated([version, *items])
    fields = dict(_DEFAULTS)
    for name, value in named:
        if name not in _DEFAULTS or not re.fullmatch(_KNOWN_VALUES.get(name, ".*"), value):
            raise _from_later_version(f"{name}={value:.60}")
        fields[name] = value == "True" if _DEFAULTS[name] is False else type(_DEFAULTS[name])(value)
    kernel, samples = _kernel(fields["kernel"], fields["scale"]) if fields["kernel"] else (None, "")
    request = Request(
        fields["function"], fields["m"], fields["d"],
        shared_prepared(fields["d"], fields["m"], fields["prepared"]) if fields["prepared"] else None,
        Words._from_text(fields["words"]) if fields["words"] else None, fields["methods"],
        Transform(*[fields[name] for name in OPTIONS]),
        Precision(4 if fields["is_narrow"] else 8, np.dtype(fields["dtype"]).itemsize),
        2 * fields["prefixes"], fields["padded"], arguments.worker_setting(fields["workers"] or None), kernel,
        fields["order"],
    )  # fmt: skip
    return Parcel(request, samples=samples, **{name: fields[name] for name in _TRAVEL})


def _kernel(text: str, scale: str) -> tuple[KernelSettings, str]:
    """Return the settings, in which 1 stands for the bandwidth, and the method with the samples."""
    settings, _, samples = text.partition("|")
    method, static, tolerance, order, normalize = settings.split()
    factors = tuple(map(float, scale.split()))
    return KernelSettings(
        static, 1.0, float(tolerance), int(order), normalize == "True", factors
    ), f"{method}|{samples}"


def _from_later_version(unknown: str) -> ValueError:
    return ValueError(f"this program was exported by a later sigjit, and uses {unknown!r}: upgrade sigjit")


def _migrated(values: list[str]) -> Iterable[tuple[str, str]]:
    """In format 1 only a prepared object chose the basis, and a kernel's statistics pooled all batch axes."""
    if len(values) > len(_FORMAT_1):
        raise _from_later_version(values[len(_FORMAT_1)])
    fields = dict(zip(_FORMAT_1, values, strict=False))
    fields["methods"] = fields["methods"].replace("H", "")
    if fields.get("kernel"):
        fields["kernel"] = migrated_kernel_text(fields["kernel"])
    return fields.items()
