"""The calls that PyTorch and JAX share. The module of each supplies `ours`, `array` and the derivatives."""

from .inputs import ALL_TRANSFORMS, RULES, combined

_PATH_OPTIONS = [
    "format=1",
    "format=2, time=True",
    ALL_TRANSFORMS,
    "dtype=float32",
    "lengths=lengths",
    "lengths=array(lengths), format=2, padded=True",
    "lengths=lengths, format=2",
    "windows=array(own_pairs), basepoint=True",
    "windows=pairs, format=2",
    *RULES,
    f"lengths=lengths, {RULES[0]}",
    f"lengths=array(lengths), {RULES[2]}, time=True",
    "time=True, stamps=nanoseconds",
    "time=True, stamps=array(own_stamps), intervals=spans",
]
_CUT = "[x[0], x[1, :5], x[2, :13]]"

# Each is a function, and the NumPy array at which to take it.
ON_ARRAYS = [
    "lambda x: ours.sig(x, 3), paths",
    "lambda x: ours.logsig(x, 3), paths",
    "lambda x: ours.sig(x, words, time=True), paths",
    "lambda x: ours.sig(x, 2, lengths=9, windows=DyadicWindows(1)), path",
    "lambda x: ours.sig(array(path), 2, time=True, stamps=x), stamps",
    "lambda x: ours.rotinv2d(x, rotinv2dprepare(4, 's')), others",
    "lambda x: ours.sigjoin(x, x[:, :2], 3), rows(9, 14)",
    "lambda x: ours.sigjoin(x, x[:, :1], 3, 0.5), rows(9, 14)",
    "lambda x: ours.sigcombine(x, array(rows(9, 14, seed=1)), 2, 3), rows(9, 14)",
    "lambda x: ours.sigscale(x, x[:, :2], 3), rows(9, 14)",
    "lambda x: ours.siginverse(x, 2, 3), rows(9, 14)",
    "lambda x: ours.sigtologsig(x, 3), rows(9, 14)",
    "lambda x: ours.logsigjoin(x, x[:, :2], 3), rows(9, 5)",
    "lambda x: ours.logsigcombine(x, x * x, 3), rows(9, 5)",
    "lambda x: ours.logsigtosig(x, prepare(2, 3, 'H2')), rows(9, 5)",
    *(f"lambda x: sigjit.tensor.{name}(x, 2, 3), rows(9, 14)" for name in ("inverse", "log", "exp", "normalize")),
]
WITH_OPTIONS = [
    *(f"lambda x: ours.sig(x, 2, {options}), paths" for options in _PATH_OPTIONS),
    *(f"lambda x: ours.logsig(x, {options}), paths" for options in ("3, 'X'", "3, 'W'", "3, 'SH'", "2, 'A'")),
    f"lambda x: ours.logsig(x, 2, {ALL_TRANSFORMS}, {RULES[0]}), paths",
    f"lambda x: ours.sig({_CUT}, 2), paths",
    f"lambda x: ours.sig({_CUT}, 2, format=2, time=True, stamps=[stamps, stamps[:5], stamps[:13]]), paths",
    f"lambda x: ours.logsig({_CUT}, 2, {RULES[1]}), paths",
    "lambda x: ours.sig(x, 3), paths.astype('float32')",
    "lambda x: ours.sig(x, 3), walk(5000, 2)",
    "lambda x: ours.sig(x, 3, workers=3), walk(300, 100, 2)",
    "lambda x: ours.sig(x, 3), paths[:0]",
    "lambda x: ours.sigjacobian(x, 2), path",
]
KERNELS = [
    "lambda x: ours.SignatureKernel()(x), others",
    f"lambda x: ours.SignatureKernel('rbf', order=2, {ALL_TRANSFORMS})(x, array(path)), others",
    f"lambda x: ours.SignatureKernel(level=3, normalize=True)({_CUT}), others",
    "lambda x: ours.SignatureKernel('matern32').paired(x, x * x), others.astype('float32')",
    "lambda x: ours.SignatureKernel('rbf', bandwidth=x).mmd(array(paths[:3]), array(others)), np.array(1.5)",
    "lambda x: ours.SignatureKernel(level=2).scoring_rule(x, array(others[:2])), walk(2, 3, 8, 2)",
]
MAPPED = [
    "lambda x: ours.sig(x, 3), paths",
    "lambda x, n: ours.logsig(x, 2, lengths=n, time=True), paths, lengths",
    "lambda n: ours.sig(array(path), 2, lengths=n), lengths",
    "lambda x, ranges: ours.sig(x, 2, windows=ranges), paths, own_pairs",
    "lambda x, t, ends: ours.sig(x, 2, time=True, stamps=t, intervals=ends), paths, own_stamps, own_spans",
    "lambda x: ours.sig([x, x[:5]], 2, format=2), paths",
    "lambda x: ours.sigcombine(x, array(rows(14)), 2, 3), rows(9, 14)",
    "lambda x: ours.sigjacobian(x, 2), others",
    "lambda x: ours.SignatureKernel('rbf')(x, array(others)), paths[:2]",
]
DIRECT = [
    *(f"ours.sig(array({points}), 3)" for points in ("integers", "paths.astype('float16')", "paths > 0")),
    "ours.sig(array(integers + 2**60), 3)",
    "ours.sig(paths, 3)",
    "ours.sig(list(map(array, ragged)), 2, windows=uneven_pairs)",
    "ours.sig(batch('when'), 2, time=True, intervals=[moments])",
    f"ours.logsig(batch('seconds', channels=['x', 'ticks']), 2, time=True, {RULES[0]})",
    "ours.SignatureKernel('rbf', order=2, time=True)(batch('when'))",
    "ours.sig([array(path), array(others[0].astype('float32'))], 2)",
    "ours.SignatureKernel().test(array(paths[:4]), array(others), permutations=49, seed=0)",
    "kernel_gradient(ours.SignatureKernel('rbf'), array(others))",
    *(f"ours.sig({arguments})" for arguments in combined(["array(path[0])", "None", "[]"], ["2"])),
    "ours.sig([array(path), array(walk(5, 3))], 2)",
    "ours.sig(array(path), 0)",
    "ours.logsig(array(path), prepare(3, 2))",
    "ours.sigcombine(array(rows(14)), array(rows(9, 14)), 2, 3)",
    "ours.SignatureKernel()(array(paths), array(walk(5, 3)))",
    "backward(lambda x: ours.sig(array(path), 2, intervals=x), np.array(spans))",
    f"tangent({KERNELS[0]})",
]
