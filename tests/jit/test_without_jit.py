"""Where generated code cannot run, every function still works, and "C" says once that it runs "O"."""

import pickle
import sys

import children
import numpy as np
import pytest
import support

import sigjit

pytest.importorskip("llvmlite")

# Each is code that takes generated code away, and the reason that sigjit should give.
NO_LLVMLITE = "import sys; sys.modules['llvmlite'] = None", "llvmlite cannot be loaded"
BROKEN_LLVMLITE = (
    """
import ctypes, numpy
def refuse(*arguments, **options):
    raise OSError("cannot open shared object file")
ctypes.CDLL = refuse
""",
    "llvmlite cannot be loaded",
)
OLD_LLVMLITE = "import llvmlite; llvmlite.__version__ = '0.44.0'", "older than 0.45"
NO_EXECUTABLE_MEMORY = (
    """
import ctypes, sys
PR_SET_MDWE, REFUSE_EXEC_GAIN = 65, 1
if sys.platform != "linux" or ctypes.CDLL(None).prctl(*map(ctypes.c_ulong, (PR_SET_MDWE, REFUSE_EXEC_GAIN, 0, 0, 0))):
    import llvmlite.binding  # only Linux 6.3 and later can really refuse it
    def refuse():
        raise PermissionError("no executable memory")
    llvmlite.binding.check_jit_execution = refuse
""",
    "refuses executable memory",
)


@pytest.fixture(scope="module")
def calls():
    """Every function, on enough data for generated code to serve it, with the results that it then gives."""
    listed = []
    for name in support.FUNCTIONS:
        values = support.arguments(sigjit, name, () if name == "sigjacobian" else (500,), n=30)
        listed.append((name, list(values.values()), {}))
    path, s = support.normal(3000, 2), sigjit.prepare(2, 3, "COS2")
    sigs, logs = sigjit.sig(path.reshape(-1, 3, 2), 3), sigjit.logsig(path.reshape(-1, 3, 2), s)
    listed += [("logsig", [path, s, method], {}) for method in "COSX"]
    listed += [
        ("sig", [path, 3], {"windows": sigjit.sliding_windows(3000, 100, 5)}),
        ("sigtologsig", [sigs, s], {}),
        ("logsigcombine", [logs, logs[::-1], s], {}),
        ("siginverse", [sigs, 2, 3], {}),
    ]
    return listed, [getattr(sigjit, name)(*arguments, **options) for name, arguments, options in listed]


def make_calls(file, sabotage, compile_first):
    import contextlib
    import io
    import pickle
    import warnings
    from pathlib import Path

    if compile_first:
        children.check_library(4)
    exec(sabotage, {})
    with warnings.catch_warnings(record=True) as caught, contextlib.redirect_stdout(io.StringIO()) as config:
        warnings.simplefilter("always")
        listed = pickle.loads(Path(file).read_bytes())
        results = [getattr(sigjit, name)(*arguments, **options) for name, arguments, options in listed]
        children.check_library(4)
        children.check_library(5)
        sigjit.show_config()
    Path(file).write_bytes(pickle.dumps(results))
    return [(warning.category.__name__, str(warning.message)) for warning in caught], config.getvalue()


@pytest.mark.parametrize(
    ("sabotage", "reason", "compile_first"),
    [
        pytest.param(*NO_LLVMLITE, False, id="no llvmlite"),
        pytest.param(*BROKEN_LLVMLITE, False, id="broken llvmlite"),
        pytest.param(*OLD_LLVMLITE, False, id="old llvmlite"),
        pytest.param(*NO_EXECUTABLE_MEMORY, False, id="no executable memory"),
        pytest.param(*NO_EXECUTABLE_MEMORY, True, id="no more executable memory"),
    ],
)
def test_every_function_works_and_c_warns_once(calls, tmp_path, sabotage, reason, compile_first):
    (listed, expected), file = calls, tmp_path / "calls.pickle"
    file.write_bytes(pickle.dumps(listed))
    warnings, config = children.run(make_calls, str(file), sabotage, compile_first)
    for result, wanted in zip(pickle.loads(file.read_bytes()), expected, strict=True):
        support.assert_all_close(*((value if isinstance(value, tuple) else [value]) for value in (result, wanted)))
    ((category, message),) = warnings
    assert category == "RuntimeWarning"
    assert all(part in message for part in ('"C"', '"O"', reason))
    assert reason in config


@pytest.mark.skipif(sys.platform == "win32", reason="needs fork")
def test_any_call_may_be_the_first_to_be_refused():
    def each_in_a_fork(sabotage):
        from sigjit._jit.compiler import host

        assert host() is not None
        exec(sabotage, {})
        paths, sigs, logs = children.points(500, 30, 2), children.points(2000, 14), children.points(2000, 5)
        s = sigjit.prepare(2, 3, "O")
        s.__setstate__(s.__getstate__() | {"methods": "C"})  # as if unpickled, so not yet compiled

        def refused(call):
            assert np.isfinite(call()).all()
            assert host() is None

        calls = [
            lambda: sigjit.sig(paths, 3),
            lambda: sigjit.logsig(paths[0], 3, "C"),
            lambda: sigjit.logsig(paths, s, lengths=[20] * 500),
            lambda: sigjit.sigbackprop(sigs[:500], paths, 3),
            lambda: sigjit.sigtologsig(sigs, s),
            lambda: sigjit.logsigjoin(logs, logs[:, :2], s),
            lambda: sigjit.prepare(2, 3, "C").operation_count(),
        ]
        return [children.forked(refused, call) for call in calls]

    assert children.run(each_in_a_fork, NO_EXECUTABLE_MEMORY[0]) == [0] * 7


def test_only_c_warns_and_it_gives_the_bits_of_o():
    def without_llvmlite():
        import warnings

        paths = children.points(100, 30, 2)
        warnings.simplefilter("error")
        for methods in ("", "D", "S", "O"):
            interpreted = sigjit.logsig(paths, sigjit.prepare(2, 4, methods))
        warnings.simplefilter("ignore")
        s = sigjit.prepare(2, 4, "C")
        try:
            s.assembly()
        except RuntimeError as error:
            return sigjit.logsig(paths, s).tolist(), interpreted.tolist(), str(error)

    compiled, interpreted, error = children.run(without_llvmlite, before=NO_LLVMLITE[0])
    np.testing.assert_array_equal(compiled, interpreted)
    assert NO_LLVMLITE[1] in error
