"""Calls with bad input. The record holds the type of the error and its message."""

from .inputs import combined

BAD_OPTIONS = [
    "format=3",
    "format=1.0",
    "time='yes'",
    "lead_lag=2",
    "basepoint=path[0]",
    "padded=True",
    "dtype=int",
    "dtype='nonsense'",
    "workers=0",
    "workers=1.5",
    "colour=1",
    "lengths=lengths[:3]",
    "lengths=lengths + 1",
    "lengths=lengths - 1",
    "lengths=lengths / 2",
    "windows=[(0, 25)]",
    "windows=[(5, 2)]",
    "windows=[(-1, 2)]",
    "windows=[(0.5, 2)]",
    "windows=[0, 1, 2]",
    "windows=own_pairs[:4]",
    "windows=pairs, lengths=lengths",
    "windows=pairs, intervals=spans",
    "intervals=[(3, 1)]",
    "intervals=[(0, np.nan)]",
    "intervals=[1, 2, 3]",
    "intervals=own_spans[:4]",
    "time=True, stamps=stamps[:5]",
    "time=True, stamps=stamps[::-1].copy()",
    "time=True, stamps=own_stamps[:4]",
    "time=True, stamps=spoiled(own_stamps, np.nan)",
    "time=True, stamps=(stamps + 1e6).astype('float32')",
    "time=True, stamps=nanoseconds.astype('datetime64[ns]')",
    "stamps=nanoseconds, intervals=[(int(nanoseconds[0]), 0.5)]",
]
_BAD_PATHS = ["None", "3.0", "'path'", "path[0]", "paths[:, :0]", "paths[..., :0]", "paths + 1j", "[]"]
_BAD_PATHS += ["[path, walk(5, 3)]", "[path, path[:0]]", "[path, path[0]]", "[[1, 2], [3]]", "[[1, None], [2, 3]]"]
_BAD_PATHS += ["np.ma.masked_greater(path, 0)", "path.astype(str)", "path.astype('datetime64[s]')"]

_OTHERS = """
sig(ragged, 2, lengths=lengths)
sig(ragged, 2, time=True, stamps=ragged_stamps[::-1])
sig(ragged, 2, windows=uneven_pairs[:3])
sig(walk(2, 3000), 6)
sig(path, Words([(2,)]))
logsig(path, words)
logsig(path, prepare(3, 2))
logsig(path, prepare(2, 2), time=True)
logsig(path, prepare(2, 3), 'H')
logsig(path, 3, 'A')
logsig(path, 3, 'XS')
logsig(path, 3, 'WH')
logsig(path, 3, 'Z')
logsig(path, 3, 5)
sigbackprop(rows(9, 13), paths, 3)
sigbackprop(rows(8, 14), paths, 3)
sigbackprop(None, paths, 3)
sigbackprop(rows(9, 14), paths, 3, format=1)
sigbackprop(rows(9, 14), paths, 3, format=2)
sigbackprop([rows(3, 14)] * 9, ragged, 3, format=2)
sigbackprop(rows(9, 14), paths, 3, windows=pairs)
logsigbackprop(rows(5), path, 3, 'C')
logsigbackprop(rows(5), path, 3, 'X')
sigjacobian(paths, 2)
sigjoin(rows(9, 14), rows(8, 2), 3)
sigjoin(rows(9, 13), rows(9, 2), 3)
sigjoin(rows(9, 14), rows(9, 1), 3, 'last')
sigjoinbackprop(rows(9, 6), rows(9, 14), rows(9, 2), 3)
sigcombine(rows(14), rows(9, 14), 2, 3)
sigcombine(rows(14), rows(14), 3, 3)
sigcombine(rows(14), rows(14), 0, 3)
sigscale(rows(14), rows(3), 3)
siginverse(rows(13), 2, 3)
sigtologsig(rows(13), 3)
sigtologsig(rows(14), prepare(2, 4))
logsigjoin(rows(5), rows(2), prepare(2, 3, 'S'))
logsigjoin(rows(6), rows(2), 3)
logsigcombine(rows(5), rows(2, 5), 3)
logsigtosig(rows(5), prepare(2, 3))
sigjit.tensor.log(rows(13), 2, 3)
sigjit.tensor.normalize(rows(14), 2, 3, C=0)
sigjit.tensor.shuffle((0,), 1.5)
prepare(0, 2)
prepare(2, 3, 'A')
prepare(2, 3, 'WH')
prepare(50, 50)
basis(3)
siglength(2, 0)
signames(2, 2, ['x'])
rotinv2dprepare(4, 'z')
rotinv2d(walk(5, 3), rotinv2dprepare(2, 'a'))
rotinv2d(path, prepare(2, 2))
Words([()])
Words([(0, -1)])
Words.weighted([1, 0], 3)
Words.lyndon(40, 40)
SlidingWindows(0)
ExpandingWindows(2, 0)
DyadicWindows(-1)
sliding_windows(5, 2.0)
windows_between(stamps[::-1], [0], [1])
windows_between(stamps, [0, 1], [1, 2, 3])
PathBatch(ragged)
sigtopath(rows(13), 2, 3)
sigtopath(sig(path, 3), 2, 3, 2)
Stream(0, 2)
Stream(2, 2, window=0)
Stream(2, 2).push([1, 2, 3])
fed(Stream(2, 2), paths, path)
fed(Stream(2, 2), path).sig(0, 5)
fed(Stream(2, 2, history=True), path).sig(0, 25)
SignatureKernel('cubic')
SignatureKernel('rbf', bandwidth=0)
SignatureKernel(level=0)
SignatureKernel(order=65)
SignatureKernel(tolerance=0)
SignatureKernel(time=2)
SignatureKernel(dtype=int)
SignatureKernel()(paths, walk(5, 3))
SignatureKernel()(np.array([[0, 0], [400, 0]]))
SignatureKernel()(1e6 * others)
SignatureKernel().paired(paths, others)
SignatureKernel().mmd(paths[:1], others)
SignatureKernel().scoring_rule(walk(2, 3, 8, 2), others)
SignatureKernel().backprop(rows(2, 2), others)
SignatureKernel().test(others, others, permutations=0)
"""


def errors_calls():
    levels = ["0", "-1", "2.0", "None", "'2'", "2**40", "20_000", "70"]
    argument_lists = [*combined(["paths, 2"], BAD_OPTIONS), *combined(_BAD_PATHS, ["2"]), *combined(["path"], levels)]
    for arguments in argument_lists:
        yield f"sig({arguments})"
        yield f"logsig({arguments})"
        yield f"sigbackprop(rows(9, 6), {arguments})"
    for points in _BAD_PATHS:
        yield f"SignatureKernel()({points})"
        yield f"Stream(2, 2).extend({points})"
    yield from _OTHERS.strip().splitlines()
