"""Calls of `sigjit.sklearn`."""

from sigjit.sklearn import SignatureKernelFeatures, SignatureTransformer  # noqa: F401

from .inputs import ALL_TRANSFORMS, RULES, TRANSFORMS, combined, unpickled
from .with_frames import batch, frames, table  # noqa: F401


def features(step, X, *later):
    """Fit a step, and use it as it is and after pickling."""
    result = step.fit_transform(X)
    return result, step.get_feature_names_out(), *map(unpickled(step).transform, later or [X])


def sklearn_calls():
    settings = [*TRANSFORMS, "log=True", "log=True, method='W'", "3, log=True, method='H'", "words=words"]
    settings += ["factorial=True", "dtype=np.float32", "scale=True, time=True", f"scale=True, {ALL_TRANSFORMS}"]
    settings += [f"{RULES[2]}, time=True", "scale=True, log=True, windows=[(0, 1)]"]
    for setting in settings:
        for X in ("paths", "ragged", "frames", "batch('when')", "integers + 2**60"):
            yield f"features(SignatureTransformer({setting}), {X})"
    for setting in combined(["missing='linear'", "missing='previous'"], ["", "scale=True, time=True"]):
        for X in ("spoiled(paths, np.nan)", "batch('when', table.assign(x=spoiled(table.x, np.nan)))"):
            yield f"features(SignatureTransformer({setting}), {X})"
    yield "features(SignatureTransformer(channels_first=True, windows=pairs), paths.swapaxes(1, 2))"
    yield "features(SignatureTransformer(time=True).set_output(transform='pandas'), batch('seconds'))"
    settings = ["", "level=3, normalize=True", "static='rbf', bandwidth='median', scale=True, time=True, order=2"]
    for setting in combined(["4, 0"], [*settings, f"level=2, {ALL_TRANSFORMS}, dtype=np.float32"]):
        for X in ("paths", "frames", "batch('when')"):
            yield f"features(SignatureKernelFeatures({setting}), {X})"
    for step in ("SignatureTransformer(time=True)", "SignatureKernelFeatures(4, 0, time=True)"):
        for samples in ("path", "spoiled(paths, np.nan)", "[]", "paths, walk(2, 5, 3)", "batch('when'), ragged"):
            yield f"features({step}, {samples})"
    for setting in ("0", "method='S'", "log=True, words=words", "missing='zero'", RULES[0], "windows=pairs"):
        yield f"features(SignatureTransformer({setting}), ragged)"
