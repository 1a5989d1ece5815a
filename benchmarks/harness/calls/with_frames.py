"""Calls on data frames and a `PathBatch`."""

import numpy as np
import pandas as pd
import polars as pl  # noqa: F401
import pyarrow as pa  # noqa: F401

import sigjit

from .inputs import ALL_TRANSFORMS, RULES, combined, lengths, ragged, ragged_stamps

_points, _seconds = np.concatenate(ragged), np.concatenate(ragged_stamps)
start = pd.Timestamp("2024-03-01")
table = pd.DataFrame(
    {
        "id": np.repeat(list("ihgfedcba"), lengths),
        "seconds": _seconds,
        "ticks": 2**60 + (1000 * _seconds).astype(np.int64),
        "when": start + pd.to_timedelta(_seconds, unit="s"),
        "elapsed": pd.to_timedelta(_seconds, unit="s"),
        "x": _points[:, 0],
        "y": _points[:, 1],
    }
).iloc[np.random.default_rng(0).permutation(len(_points))]
frames = [pd.DataFrame(points, columns=["x", "y"]) for points in ragged]
moments = start + pd.to_timedelta([100, 450], unit="ms")


def batch(stamps=None, source=table, channels=("x", "y")):
    return sigjit.PathBatch.from_table(source, "id", stamps, list(channels))


def contents(paths):
    return list(paths), paths.ids, paths.channels, paths.stamps, paths.unit, paths.origin, paths.shape


def frames_calls():
    batches = [f"batch({column!r})" for column in (None, "seconds", "ticks", "when", "elapsed")]
    batches += ["batch('when', pl.from_pandas(table))", "batch('when', pa.Table.from_pandas(table))"]
    batches += ["batch('when')[[4, 0, 3]]", "unpickled(batch('when')[2:])", "batch('seconds', channels=['x', 'ticks'])"]
    batches += ["batch('seconds', table.astype({'x': 'float32', 'y': 'float32'}))"]
    variants = ["", "time=True", ALL_TRANSFORMS, "time=True, format=2", f"time=True, {RULES[2]}", "intervals=spans"]
    for paths in batches:
        yield f"contents({paths})"
        for arguments in combined([paths], ["2"], variants):
            yield f"sig({arguments})"
        yield f"gradient(logsig, {paths}, 2, time=True)"
        yield f"SignatureKernel('rbf', order=2, time=True)({paths})"
    yield "sig(batch('when'), 2, time=True, intervals=[moments])"
    yield "sig(batch('elapsed'), 2, time=True, intervals=[moments - start])"
    yield "windows_between(batch('when'), moments, moments + pd.Timedelta(seconds=0.3))"
    yield "kernel_gradient(SignatureKernel(level=2, time=True), batch('when'))"
    yield "rotinv2d(batch(), rotinv2dprepare(4, 'a'))"
    for paths in ("frames", "frames[0]", "pd.Series(ragged)", "pl.from_pandas(frames[0])", "pa.table(frames[0])"):
        yield f"sig({paths}, 2)"
        yield f"SignatureKernel(order=2)({paths})"
    yield "fed(Stream(2, 2), *frames).sig()"
    yield "fed(Stream(2, 2), frames[0], frames[3][['y', 'x']])"
    yield "sig([frames[0], frames[3][['y', 'x']]], 2)"
    for options in ("stamps=ragged_stamps", "lengths=lengths", "intervals=[moments.tz_localize('UTC')]"):
        yield f"sig(batch('when'), 2, time=True, {options})"
    yield "sig(batch('seconds'), 2, intervals=[moments])"
    yield "np.asarray(batch('when'))"
    yield from ("batch('absent')", "batch(channels=['when'])", "batch('seconds', table.assign(seconds=np.nan))")
