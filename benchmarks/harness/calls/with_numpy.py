"""Calls that need only NumPy. They share few dimensions and levels, since compiling takes most of the time."""

from .inputs import ALL_TRANSFORMS, RULES, TRANSFORMS, combined

_FORMATS = ["", "format=1", "format=2"]
_FLOAT32 = "dtype=np.float32"
_INPUT_TYPES = [
    *(f"paths.astype({kind!r})" for kind in ("float32", "float16", ">f8")),
    *(f"integers.astype({kind!r})" for kind in ("int64", "int32", "int8", "uint16", "bool")),
    "integers + 2**60",
    "walk(9, 48, 4)[:, ::2, 1:3]",
    "paths[::-1, ::-1]",
    "np.asfortranarray(paths)",
    "np.broadcast_to(path, (9, 24, 2))",
    "paths.tolist()",
    "path.tolist()",
    "list(paths)",
    "tuple(ragged)",
    "np.array(ragged, dtype=object)",
    "[points.astype('float32') for points in ragged]",
    "[path, integers[0, :9] + 2**60, paths[1, :5].astype('float32')]",
    "spoiled(paths, np.nan)",
    "spoiled(paths, np.inf)",
    "1e120 * paths",
    "paths.reshape(3, 3, 24, 2)",
    "paths[:0]",
    "paths[:, :1]",
    "paths[:, :2]",
]


def _with_gradients(function, argument_lists):
    for arguments in argument_lists:
        yield f"{function}({arguments})"
        yield f"gradient({function}, {arguments})"


def signatures_calls():
    shapes = ["path, 3", "paths, 3", "paths, 1", "walk(70, 60, 2), 3", "walk(9, 12, 1), 4"]
    yield from _with_gradients("sig", combined(shapes, _FORMATS, ["", _FLOAT32]))
    yield from _with_gradients("sig", ["walk(20, 50, 3), 4", "walk(60, 5), 4", "walk(2, 30, 20), 2"])
    yield from _with_gradients("sig", combined(_INPUT_TYPES, ["3"], ["", "format=2", "time=True, basepoint=True"]))
    chosen = ["words", "Words.lyndon(2, 4)", "words | Words.weighted([1, 2], 3)"]
    yield from _with_gradients("sig", combined(["path", "walk(70, 60, 2)", "ragged"], chosen, _FORMATS))
    yield from _with_gradients("sig", ["walk(16, 40, 12), Words.within([range(k, k + 6) for k in (0, 3, 6)], 4)"])
    yield f"sig(paths, words, {_FLOAT32})"
    for arguments in combined(["path", "integers[0]", "path[:1]", "walk(200, 2)"], ["1", "3"], ["", _FLOAT32]):
        yield f"sigjacobian({arguments})"
    for kind in ["'a'", "'k'", "'s'", "'q'", "None"]:
        invariants = f"rotinv2dprepare(4, {kind})"
        yield f"rotinv2dlength({invariants}), rotinv2dcoeffs(unpickled({invariants}))"
        for arguments in combined(["path", "ragged", "integers"], [invariants], ["", _FLOAT32]):
            yield f"rotinv2d({arguments})"
    for call in [
        "sig(paths, 3)",
        "sig(path, 3, 1)",
        "logsig(paths, prepare(2, 3))",
        "sigbackprop(rows(9, 14), paths, 3)",
        "logsigbackprop(rows(9, 5), paths, prepare(2, 3))",
        "sigjoin(rows(9, 14), rows(9, 2), 3)",
        "sigjoinbackprop(rows(9, 14), rows(9, 14), rows(9, 1), 3, 0.5)",
        "sigscalebackprop(rows(9, 14), rows(9, 14), rows(9, 2), 3)",
        "sigjacobian(path, 3)",
    ]:
        yield f"drop_in().{call}"


def logsignatures_calls():
    methods = [f"prepare(2, 4, {letters!r})" for letters in ("D", "C", "O", "S", "CH", "OH", "SH", "DH", "COS2")]
    methods += ["4", "4, 'S'", "4, 'H'", "4, 'X'", "4, 'W'", "prepare(2, 4, 'X'), 'X'", "prepare(2, 4, 'CS'), 'S'"]
    methods += ["2, 'A'", "prepare(2, 2, 'AH')", "2", "1"]
    yield from _with_gradients("logsig", combined(["path", "walk(40, 30, 2)", "ragged"], methods))
    for arguments in combined(["paths"], methods, ["format=1", "format=2", _FLOAT32]):
        yield f"logsig({arguments})"
    by_signature = ["4", "4, 'SH'", "4, 'X'", "4, 'W'", "2, 'A'"]
    yield from _with_gradients("logsig", combined(["paths"], by_signature, ["format=1", "format=2", _FLOAT32]))
    yield from _with_gradients("logsig", combined(_INPUT_TYPES, ["4", "4, 'S'"]))
    yield from _with_gradients("logsig", ["walk(9, 12, 1), 3", "walk(9, 12, 3), 3", "walk(3, 9, 41), 2"])
    for letters in ["", "C", "O", "SH", "X", "W", "2"]:
        s = f"prepare(3, 3, {letters!r})"
        yield f"basis({s}), info(unpickled({s})), logsiglevels({s}), logsignames({s}, channels=list('xyz'))"
    yield "prepare(2, 4, 'C').program(), prepare(2, 4, 'C').operation_count()"
    yield "prepare(2, 4, 'C').llvm_ir()"
    yield "siglength(3, 40), logsiglength(3, 40), signames(2, 3), siglevels(2, 3), sigmultcount(path, 4)"
    yield "list(words), words.indices(3), words.names(['x', 'y']), list(unpickled(Words.within([[0, 2], [1]], 3)))"


def options_calls():
    batches = ["path, 2", "paths, 2", "ragged, 2", "paths, 2, lengths=lengths"]
    formats = ["", "format=2", "format=2, padded=True"]
    yield from _with_gradients("sig", combined(batches, TRANSFORMS, formats))
    yield from _with_gradients("logsig", combined(batches[1:3], TRANSFORMS, ["", "format=2", "methods='S'"]))
    yield from _with_gradients("sig", combined(["walk(70, 60, 2), 2", "paths, words", "ragged, words"], TRANSFORMS))
    timed = [
        *combined(["paths, 2"], ["stamps=stamps", "stamps=own_stamps", "stamps=nanoseconds", "stamps=stamps.round(1)"]),
        "paths, 2, stamps=own_stamps.astype('float32'), lengths=lengths",
        "ragged, 2, stamps=ragged_stamps",
        "integers + 2**60, 2, stamps=nanoseconds",
    ]
    for function in ("sig", "logsig"):
        yield from _with_gradients(function, combined(timed, ["", "time=True", ALL_TRANSFORMS], ["", "format=2"]))
        yield from _with_gradients(function, combined(batches[1:], [ALL_TRANSFORMS], ["format=1", _FLOAT32]))
    odd_batches = [
        "paths.reshape(3, 3, 24, 2), 2, lengths=lengths.reshape(3, 3)",
        "paths, 2, lengths=lengths.tolist()",
        "paths, 2, lengths=lengths.astype('uint8')",
        "path, 2, lengths=7",
        "paths[:0], 2, lengths=lengths[:0]",
        "paths[:, :1], 2",
    ]
    yield from _with_gradients("sig", combined(odd_batches, ["", ALL_TRANSFORMS], formats))


def windows_calls():
    ranges = [*RULES, "windows=pairs", "windows=own_pairs", "windows=np.empty((0, 2), int)"]
    ranges += ["windows=windows_between(stamps, [0, 0.3], [0.5, 2])", "intervals=[(0.5, 20), (3, 7.25)]"]
    ranges += ["stamps=stamps, intervals=spans", "stamps=own_stamps, intervals=own_spans"]
    ranges += ["stamps=nanoseconds, intervals=[(nanoseconds[2] + 1, nanoseconds[19] - 3)]"]
    ranges += ["stamps=stamps, windows=pairs", f"stamps=own_stamps, {RULES[0]}"]
    selections = list(combined(["paths"], ranges))
    selections += combined(["ragged", "paths, lengths=lengths"], [*RULES, "windows=uneven_pairs", "intervals=spans"])
    selections += ["ragged, stamps=ragged_stamps, intervals=spans", "integers + 2**60, windows=pairs"]
    selections += [f"path, {rule}" for rule in RULES]
    variants = ["", "time=True", ALL_TRANSFORMS, "format=1", "format=2, time=True", "format=2, padded=True", _FLOAT32]
    yield from _with_gradients("sig", combined(selections, ["m=2"], variants))
    yield from _with_gradients("sig", combined(selections, ["m=words"], ["", "time=True"]))
    yield from _with_gradients("logsig", combined(selections, ["s=2"], ["", ALL_TRANSFORMS, "format=2"]))
    for arguments in combined(selections, ["s=3"], ["methods='C'", "methods='X'"]):
        yield f"logsig({arguments})"
    shared = [
        "windows=SlidingWindows(100, 1)",
        "windows=SlidingWindows(101, 20)",
        "windows=SlidingWindows(21, 20)",
        "windows=ExpandingWindows(2, 1)",
        "windows=ExpandingWindows(5, 3)",
        "windows=DyadicWindows(4)",
        "windows=[(k * k // 20, 250 + 2 * k) for k in range(60)]",
        "intervals=[(k + 0.5, k + 300) for k in range(0, 90, 3)]",
        "windows=DyadicWindows(3), lengths=[400, 130, 270]",
        "windows=SlidingWindows(60, 2), lengths=[400, 130, 270]",
    ]
    variants = ["", "time=True", "basepoint=True", ALL_TRANSFORMS, "time=True, stamps=400 * rising(400)", _FLOAT32]
    yield from _with_gradients("sig", combined(["walk(3, 400, 2), 2"], shared, variants))
    yield from _with_gradients("sig", combined(["walk(3, 400, 2), words"], shared, ["", "time=True"]))
    yield from _with_gradients("logsig", combined(["walk(3, 400, 2), 3"], shared))
    for arguments in combined(["walk(3, 400, 2), 2, 'C'"], shared, ["", "time=True"]):
        yield f"logsig({arguments})"
    yield "sliding_windows(24, 6, 2), expanding_windows(24, 3, 4), dyadic_windows(24, 3), dyadic_windows(2, 0)"
    yield "windows_between(own_stamps, own_spans[..., 0], own_spans[..., 1])"
    yield "windows_between(ragged_stamps, [0, 0.2], [0.4, np.inf])"


def long_calls():
    """Paths that are cut into pieces, and jobs that are shared among threads."""
    batches = ["walk(5000, 2), 3", "walk(3, 2500, 2), 3", "walk(4, 2500, 2), 3, lengths=[2500, 2100, 30, 400]"]
    batches += ["[walk(2600, 2), path, walk(4100, 2)], 3", "walk(5000, 2).astype('float32'), 3"]
    batches += ["(1000 * walk(5000, 2)).astype(int) + 2**60, 3", "walk(10000, 2)[::2], 3"]
    variants = ["", "format=2", "time=True, basepoint=True", "format=2, time=True", _FLOAT32, "workers=3"]
    yield from _with_gradients("sig", combined(batches, variants))
    yield from _with_gradients("logsig", combined(batches[:4], ["", "methods='S'", "format=2", "workers=3"]))
    for arguments in combined(batches[:3], ["methods='C'", "methods='O'", "methods='C', time=True"]):
        yield f"logsig({arguments})"
    variants = [ALL_TRANSFORMS, "time=True, stamps=rising(5000)", "windows=SlidingWindows(3000, 50)"]
    variants += ["windows=[(k * k, 3000 + 40 * k) for k in range(45)]", "windows=[(5, 4500)], time=True"]
    variants += ["intervals=[(k + 0.5, k + 4000) for k in range(0, 900, 30)]", "windows=ExpandingWindows(2, 700)"]
    yield from _with_gradients("sig", combined(["walk(5000, 2)"], ["3", "words"], variants[1:]))
    yield from _with_gradients("logsig", combined(["walk(5000, 2), 2"], variants))
    threads = ["workers=1", "workers=3", "workers=-1"]
    for function in ("sig", "logsig"):
        yield from _with_gradients(function, combined(["walk(2000, 150, 2), 3", "walk(200_000, 2), 3"], threads))
    yield from _with_gradients("sigcombine", combined(["rows(60_000, 14), rows(60_000, 14, seed=1), 2, 3"], threads))
    yield "sig(np.broadcast_to(walk(2000, 2), (1100, 2000, 2)), 1, basepoint=True)"


def deep_calls():
    """Programs that are too long to be written out at once."""
    yield "logsig(walk(16, 6, 3), 6, 'C')"
    yield "logsig(walk(16, 6, 2), 9, 'S')"
    yield f"logsig(walk(16, 6, 2), 9, 'S', {_FLOAT32})"
    yield "gradient(logsig, walk(16, 6, 2), 9)"
    yield "logsigtosig(rows(16, 127), 9)"


def algebra_calls():
    for batch in ("", "9, ", "2, 300, ", "0, "):
        first, second = f"rows({batch}14)", f"rows({batch}14, seed=1)"
        segments, logsigs = f"rows({batch}2)", f"rows({batch}5)"
        types = ["", _FLOAT32]
        yield from _with_gradients("sigjoin", combined([f"{first}, {segments}, 3"], types))
        yield from _with_gradients("sigjoin", combined([f"{first}, rows({batch}1), 3, 0.25"], types))
        yield from _with_gradients("sigcombine", combined([f"{first}, {second}, 2, 3"], types))
        yield from _with_gradients("sigscale", combined([f"{first}, {segments}, 3"], types))
        prepared = ["3", "prepare(2, 3, 'O2')", "prepare(2, 3, 'CH2')"]
        yield from _with_gradients("logsigjoin", combined([f"{logsigs}, {segments}"], prepared, types))
        yield from _with_gradients("logsigtosig", combined([logsigs], prepared, types))
        for arguments in combined([f"{logsigs}, rows({batch}5, seed=1)"], [*prepared, "prepare(2, 3, 'S')"], types):
            yield f"logsigcombine({arguments})"
        for arguments in combined([first], [*prepared, "3, 'X'", "3, 'W'"], types):
            yield f"sigtologsig({arguments})"
        for function in ("siginverse", *(f"sigjit.tensor.{name}" for name in ("inverse", "log", "exp", "normalize"))):
            for arguments in combined([f"{first}, 2, 3"], types):
                yield f"{function}({arguments})"
    for operand in ("rows(9, 14).astype('float32')", "rows(9, 28)[:, ::2]", "(9 * rows(9, 14)).astype(int).tolist()"):
        yield from _with_gradients("sigcombine", [f"{operand}, rows(9, 14), 2, 3"])
        yield from _with_gradients("sigjoin", [f"{operand}, integers[:, 0], 3"])
    yield "sigjit.tensor.normalize(9 * rows(9, 14), 2, 3, C=2, a=3)"
    yield "sigjit.tensor.shuffle((0, 1), (1, 0, 2))"
    yield "sigtopath(sig(walk(3, 2), 3), 2, 3, 3)"
    yield "sigtopath(sig(walk(2, 4, 2), 2), 2, 2)"
    yield "sigtopath(sig(path, 3), 2, 3, 3, approximate=True)"


def kernels_calls():
    settings = ["", "'rbf'", "'matern32', bandwidth=2", "'matern52', level=3", "level=3", "order=2", "tolerance=1e-3"]
    settings += ["normalize=True", "'rbf', normalize=True, order=2", "level=2, normalize=True", _FLOAT32]
    settings += combined(["'rbf', order=2", "level=2"], TRANSFORMS[1:])
    for kernel in (f"SignatureKernel({setting})" for setting in settings):
        for samples in ("others", "ragged[:4], others[:2]", "path, others[0]"):
            yield f"{kernel}({samples})"
            yield f"kernel_gradient({kernel}, {samples})"
        yield f"{kernel}.paired(paths[:5], others)"
        yield f"{kernel}.mmd(ragged[:4], others)"
    for kernel in ("SignatureKernel()", "SignatureKernel('rbf', order=2)", "unpickled(SignatureKernel(level=3))"):
        yield f"{kernel}.scoring_rule(walk(2, 3, 8, 2), others[:2])"
        yield f"{kernel}.mmd(walk(2, 3, 8, 2), others)"
        yield f"{kernel}.test(paths[:4], others, permutations=49, seed=0)"
        for samples in ("others.astype('float32')", "spoiled(others, np.nan)", "walk(2, 2, 6, 2), path", "paths[:0]"):
            yield f"{kernel}({samples})"
        for samples in ("walk(4, 9, 1)", "integers[:3, :4] // 8 + 2**60", "1e-9 * others", "others[:, :1]"):
            yield f"{kernel}({samples})"
            yield f"kernel_gradient({kernel}, {samples})"
    large = [
        "SignatureKernel('rbf', order=2), walk(20, 50, 2)",
        "SignatureKernel('rbf', order=2, workers=3), walk(20, 50, 2), [walk(70, 2), walk(600, 2), path]",
        "SignatureKernel(order=2), walk(700, 2), walk(600, 2)",
        "SignatureKernel(level=3), walk(60, 40, 2)",
        "SignatureKernel(time=True), 0.3 * walk(80, 30, 2)",
        "SignatureKernel('matern32', level=2, normalize=True), walk(20, 50, 2)",
    ]
    for arguments in large:
        yield f"SignatureKernel.__call__({arguments})"
        yield f"kernel_gradient({arguments})"
    yield "SignatureKernel(normalize=True)([np.array([[0, 0], [400, 0]]), np.array([[0, 0], [399, 1]])])"
    yield "SignatureKernel()([[0, 0], [20, 20], [0, 0], [1, 0]])"


def streams_calls():
    kinds = ["", "window=7", "window=100", "history=True", "window=7, history=True"]
    points = ["walk(300, 2)", "paths", "(integers[0] + 2**60)", "path.astype('float32')", "spoiled(path, np.nan)"]
    for stream in (f"Stream({arguments})" for arguments in combined(["2, 3", "2, 1"], kinds)):
        for query in ("sig", "logsig"):
            yield f"{stream}.{query}()"
            for block in points:
                yield f"after_each_point({stream}, {block}, {query!r})"
                yield f"fed(unpickled(fed({stream}, {block})), {block}[..., :9, :]).{query}()"
    for query in ("sig", "logsig"):
        for bounds in ("5, 290", "None, 130", "64", "7, 8", "100, 120"):
            yield f"fed(Stream(2, 3, history=True), walk(3, 300, 2)).{query}({bounds})"
    yield "len(fed(Stream(2, 3, window=5), path, integers[0]))"
