"""Seeing inside: `show_config`, the logger, and what a small call costs."""

import os
import platform
import re
import sys
from functools import partial

import children
import numpy as np
import pytest
from children import points

import sigjit
from sigjit._call.dispatch import forget_plans
from sigjit._jit.compiler import host

llvmlite = pytest.importorskip("llvmlite")


@pytest.fixture
def shown(capsys):
    def facts():
        assert sigjit.show_config() is None
        return dict(re.split(": +", line, maxsplit=1) for line in capsys.readouterr().out.splitlines())

    return facts


def test_versions_cpu_and_threads(shown, monkeypatch):
    monkeypatch.setenv("SIGJIT_NUM_THREADS", "37")
    facts = shown()
    assert facts["sigjit"] == sigjit.__version__
    assert facts["Python"] == platform.python_version()
    assert facts["NumPy"] == np.__version__
    assert facts["llvmlite"] == llvmlite.__version__
    assert facts["LLVM"].startswith(f"{llvmlite.binding.llvm_version_info[0]}.")
    assert facts["CPU"].startswith(llvmlite.binding.get_host_cpu_name())
    assert facts["threads"].startswith("37 ")
    bits = int(facts["vector width"].split()[0])
    assert f"<{bits // 64} x double>" in sigjit.prepare(2, 2, "C").llvm_ir()


def test_state_of_the_cache(shown, tmp_path, monkeypatch):
    folder = tmp_path / "kernels"
    monkeypatch.setenv("SIGJIT_CACHE_DIR", str(folder))
    assert shown()["cache"].startswith(f"{folder} (0 kernels, 0 bytes of ")
    children.run(compile_something)
    assert shown()["cache"].startswith(f"{folder} ({len(os.listdir(folder))} kernels, ")
    assert os.listdir(folder)
    monkeypatch.setenv("SIGJIT_CACHE_DIR", os.path.join(os.devnull, "kernels"))
    assert shown()["cache"].startswith("off, because")
    monkeypatch.setenv("SIGJIT_NO_CACHE", "1")
    assert shown()["cache"] == "off"


def compile_something():
    with children.logged() as messages:
        sigjit.logsig(children.points(64, 50, 2), sigjit.prepare(2, 3, "C"))
    with children.logged() as later:
        sigjit.logsig(children.points(64, 50, 2), sigjit.prepare(2, 3, "C"))
    assert later == []
    return messages


def test_logger_reports_compiles_then_cache_hits(tmp_path):
    first, second = (children.run(compile_something, SIGJIT_CACHE_DIR=tmp_path / "kernels") for _ in range(2))
    kernels = [re.fullmatch(r"compiled (.+) in \d+ ms", message).group(1) for message in first]
    assert kernels
    assert second == [f"cache hit: {kernel}" for kernel in kernels]


def test_silent_unless_asked():
    def work():
        import logging
        import signal

        children.check_library()
        assert not logging.getLogger().handlers
        assert signal.getsignal(signal.SIGINT) in (signal.default_int_handler, signal.SIG_IGN)

    assert children.start(work, SIGJIT_NO_CACHE=1).communicate(timeout=children.PATIENCE) == ("None\n", "")


def test_small_signature_needs_neither_llvmlite_nor_the_cache(tmp_path):
    def small_then_large():
        for n, d, m in ((10, 2, 2), (40, 3, 4), (100, 3, 4), (50, 6, 3)):
            path = children.points(n, d)
            sigjit.sig(path, m), sigjit.sig(path.tolist(), m), sigjit.sig(path, m, 1)
        before = "llvmlite" in sys.modules, os.path.exists(os.environ["SIGJIT_CACHE_DIR"])
        sigjit.sig(children.points(1000, 300, 3), 7)
        return before, ("llvmlite" in sys.modules, os.path.exists(os.environ["SIGJIT_CACHE_DIR"]))

    loaded = children.run(small_then_large, eager=False, SIGJIT_CACHE_DIR=tmp_path / "kernels")
    assert loaded == ((False, False), (True, True))


def python_frames(function, *arguments):
    names, previous = [], sys.getprofile()
    sys.setprofile(lambda frame, event, _: names.append(frame.f_code.co_name) if event == "call" else None)
    try:
        function(*arguments)
    finally:
        sys.setprofile(previous)
    return names


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("methods", ["sig", "level", "", "C", "O", "S"])
def test_repeated_small_call_runs_no_python(methods, dtype):
    assert host() is not None
    function = sigjit.sig if methods == "sig" else sigjit.logsig
    order = 3 if methods in ("sig", "level") else sigjit.prepare(2, 3, methods)
    path = points(10, 2).astype(dtype)
    forget_plans()
    assert python_frames(function, path, order), "a first call goes the long way, which this has to notice"
    assert python_frames(function, path + 1, order) == []


@pytest.mark.parametrize(
    "options",
    [{}, {"format": 1}, {"format": 2}, {"dtype": np.float32, "time": True}, {"lengths": np.array([4, 10, 1, 10, 7])}],
    ids=str,
)
def test_gradients_and_options_take_the_short_way_to_the_same_bits(options, monkeypatch):
    monkeypatch.setattr("sigjit._base.tuning.PRICING", np.inf)
    forget_plans()
    path = points(5, 10, 2)
    calls = [partial(sigjit.sig, path, 3, **options)]
    if options.get("format") != 1:
        calls.append(partial(sigjit.sigbackprop, calls[0](), path, 3, **options))
        forget_plans()
    for call in calls:
        first = call()
        assert python_frames(call) == []
        np.testing.assert_equal(call(), first)
    forget_plans()
