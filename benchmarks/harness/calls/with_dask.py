"""Calls of `sigjit.dask`. The record computes their lazy results."""

import dask.array as da

import sigjit.dask as ours  # noqa: F401

from .inputs import ALL_TRANSFORMS, RULES, TRANSFORMS, combined
from .refused import BAD_OPTIONS


def whole(points):
    return da.from_array(points, chunks=(5, *points.shape[1:]))


def cut(points):
    return da.from_array(points, chunks=(*points.shape[:-2], (10, 1, 13), 1))


def dask_calls():
    variants = [*TRANSFORMS, *RULES, "format=1", "format=2", f"format=2, {ALL_TRANSFORMS}", "dtype=np.float32"]
    variants += ["lengths=lengths, time=True", "lengths=whole(lengths)", f"windows=pairs, {ALL_TRANSFORMS}"]
    for function in ("sig", "logsig"):
        for arguments in combined(["whole(paths), 2", "cut(paths), 2"], variants):
            yield f"ours.{function}({arguments})"
    for arguments in combined(["cut(path), 3"], ["'C'", "'OH'", "'X'", "'W'"], ["", "windows=pairs"]):
        yield f"ours.logsig({arguments})"
    for points in ("integers + 2**60", "paths.astype('float32')", "spoiled(paths, np.nan)"):
        yield f"ours.sig(cut({points}), 3, basepoint=True)"
    within_a_chunk = ["m=words", "m=2, time=True, stamps=whole(own_stamps)", "m=2, stamps=stamps, intervals=spans"]
    within_a_chunk += ["m=2, windows=own_pairs", "m=2, lengths=lengths, format=2, padded=True"]
    within_a_chunk += [f"m=2, lengths=lengths, {RULES[2]}", "m=2, lengths=lengths, format=2"]
    for arguments in combined(["whole(paths)", "cut(paths)"], within_a_chunk):
        yield f"ours.sig({arguments})"
    for kernel in ("SignatureKernel(level=3)", f"SignatureKernel('rbf', order=2, normalize=True, {ALL_TRANSFORMS})"):
        for samples in ("whole(paths)", "cut(paths), others", "ragged", "whole(paths), walk(5, 3)"):
            yield f"ours.gram({kernel}, {samples})"
    yield from (f"ours.sig(whole(paths), 2, {options})" for options in BAD_OPTIONS)
    yield "ours.sig(ragged, 2)"
    yield "ours.sig(cut(paths), 2, lengths=whole(lengths + 1))"
