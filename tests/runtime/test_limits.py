"""What cannot fit is refused, by size, before it is allocated; what fits is not; and running out never aborts."""

import os
import re
import sys

import children
import numpy as np
import pytest

import sigjit
from sigjit._base import system

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs an enforced limit on address space")

MIB = 2**20
SPARE = 600 * MIB
HINT = "axes may be swapped"

# Each request, and the size that its refusal gives.
ABSURD = {
    "sig(zeros((3, 50_000)), 4)": r"6\.3e\+18 terms",
    "sig(zeros((3, 2)), 10**9)": r"e\+301029995 terms",
    "sig(zeros((3, 1)), 10**9)": "limit of 10,000",
    "logsig(zeros((3, 50_000)), 4)": r"6\.3e\+18 terms",
    "prepare(40, 12)": r"1\.7e\+19 terms",
    "prepare(2, 10**9)": r"e\+301029995 terms",
    "rotinv2dprepare(50, 's')": r"about \d\.\de\+\d\d bytes",
    "logsiglength(3, 10**9)": r"e\+477121254",
    "siglength(3, 10**9)": r"e\+477121254",
    "signames(10, 12)": "1,111,111,111,110 terms",
    "sig(zeros((3, 2)), 2, windows=like(10**8, 2).view('int64'))": r"windows, of shape \(100000000, 2\), would take",
    "sig(zeros((3, 2)), 2, intervals=like(10**8, 2))": r"intervals, of shape \(100000000, 2\), would take",
    "sig(like(10**8, 1, 2), 2, lengths=like(10**8).view('int64'))": "lengths, of shape",
    "sig(like(10**8, 1, 2), 2, stamps=like(10**8, 1))": "stamps, of shape",
    "windows_between(zeros((10**4, 1)), zeros(10**4), 1)": "a window.* 100,000,000 times over",
    "Words.within([range(10**9)], 2)": "the letters of groups would take",
    "Words(range(10**9))": "a list of words would take",
    "tensor.shuffle(*[dict.fromkeys(Words.within([range(10)], 4), 1)] * 2)": "123,432,100 pairs of words",
    "SignatureKernel('rbf', order=1).mmd(like(80_000, 2, 1), like(80_000, 2, 1))": "limit of 10,000,000,000",
    "siglevels(10, 12)": "1,111,111,111,110 terms",
}
RESULTS = {
    "sig(zeros((3, 10)), 8)": r"111,111,110 terms would take 847\.7 MiB",
    "sig(zeros((1000, 3, 10)), 5)": r"111,110 terms, 1,000 times over, would take 847\.7 MiB",
    "sig(zeros((1001, 10)), 5, 2)": r"847\.7 MiB",
    "sig(zeros((1001, 10)), 5, windows=sliding_windows(1001, 2))": r"847\.7 MiB",
    "sig(zeros((2000, 3, 10)), 5, dtype='float32')": r"847\.7 MiB",
    "logsig(zeros((1000, 3, 10)), 5, 'X')": r"847\.7 MiB",
    "sigjacobian(zeros((100, 10)), 5)": r"847\.7 MiB",
    "sigbackprop(zeros(2), like(10**8, 2), 1)": r"the gradient of 200,000,000 terms would take 1\.5 GiB",
    "logsigtosig(zeros((1000, logsiglength(10, 5)), 'float32'), 5)": r"847\.7 MiB",
    "rotinv2d(zeros((10**6, 1, 2)), rotinv2dprepare(6, 'a'))": r"1\.1 GiB",
    "sliding_windows(10**9, 1)": r"29\.8 GiB",
    "dyadic_windows(2**30, 27)": r"12\.0 GiB",
    "SignatureKernel()(like(20_000, 2, 1))": r"kernels of 20,000 terms, 20,000 times over, would take 8\.9 GiB",
}
SCRATCH = {
    "logsig(zeros((3, 2)), 24, 'X')": "scratch space.* [MG]iB, but",
    "sig([like(10**8, 2), zeros((3, 2), 'int8')], 2)": r"copy of the paths would take 1\.5 GiB",
    "sigbackprop(zeros(siglength(2, 24)), zeros((300, 2)), 24)": "scratch space.* [MG]iB, but",
    "sigbackprop(zeros(siglength(2, 23)), zeros((10**6, 2)), 23)": "scratch space.* GiB, but",  # more than 32 bits hold
    "SignatureKernel(lead_lag=True)(zeros((10, 500_000, 2)))": r"copied point.* GiB, but",
    "SignatureKernel().paired(*[100 * points(100, 2, 400)] * 2)": r"part of a long step.* [MG]iB, but",
    "SignatureKernel('rbf', level=60)(zeros((200_000, 1)))": "scratch space.* [MG]iB, but",
    "SignatureKernel(order=64).backprop(1, zeros((100_000, 1)))": "scratch space.* [MG]iB, but",
    "sigjacobian(zeros((1, 2)), 23)": "scratch space.* [MG]iB, but",
}
PREPARATION = {
    "prepare(2, 25, 'S')": r'preparing method "S".* [GT]iB, but',
    "prepare(3, 13, 'O')": r'preparing methods "C" and "O".* [MG]iB, but',
    "prepare(5, 10, 'C')": r"operations a step.*limit of 16,777,216",
    "logsigtosig(zeros(logsiglength(3, 14)), 14)": r"preparing logsigtosig.* [MG]iB, but",
    "basis(prepare(300, 3))": r"names of 9,045,050 terms",
    "rotinv2dprepare(16, 'a')": r"preparing level-16 invariants.* GiB, but",
}
REQUESTS = ABSURD | RESULTS | SCRATCH | PREPARATION


def attempt_each(requests, spare):
    """For each request, its error and how far the memory in use grew."""
    import tempfile

    def allocated(field):
        """Without mapped files: a forked child that compiles maps LLVM's code all over again."""
        return children.resident_bytes(field) - children.resident_bytes("RssFile")

    def attempt(request):
        children.cap_memory(spare)
        before, outcome = allocated("VmRSS"), ([], "")
        try:
            children.evaluate(request)
        except Exception as error:
            outcome = [kind.__name__ for kind in type(error).__mro__], str(error)
        print((request, (*outcome, allocated("VmHWM") - before)), file=file, flush=True)

    children.check_library()
    with tempfile.TemporaryFile("w+") as file:
        for request in requests:
            children.forked(attempt, request, patience=children.PATIENCE // 2)
        file.seek(0)
        return dict(map(eval, file))


@pytest.fixture(scope="module")
def outcomes():
    # `meson test` has malloc fill what it hands out, which would count as memory in use.
    return children.run(attempt_each, list(REQUESTS), SPARE, MALLOC_PERTURB_=0)


@pytest.mark.parametrize("call", REQUESTS)
def test_refused_with_its_size_before_any_large_allocation(outcomes, call):
    kinds, message, growth = outcomes[call]
    assert {"MemoryError", "ValueError"} <= set(kinds), message
    assert re.search(REQUESTS[call], message)
    assert growth < 64 * MIB


@pytest.mark.parametrize(
    "call",
    [
        lambda path: sigjit.sig(path, 4),
        lambda path: sigjit.logsig(path, 4),
        lambda path: sigjit.sigbackprop([0], path, 4),
        lambda path: sigjit.sigjacobian(path, 4),
    ],
)
def test_swapped_axes_are_suspected(call):
    with pytest.raises(MemoryError, match=f"3 points of 50,000 channels.*{HINT}"):
        call(np.zeros((3, 50_000)))


def test_axes_in_the_usual_order_are_not():
    with pytest.raises(MemoryError) as caught:
        sigjit.sig(np.zeros((100, 10)), 18)
    assert HINT not in str(caught.value)


@pytest.mark.parametrize("huge", [2**31, -(2**31) - 1, 10**30])
def test_integer_beyond_32_bits_overflows(huge):
    for call in (sigjit.siglength, sigjit.logsiglength, sigjit.prepare):
        for arguments in ((huge, 2), (2, huge)):
            with pytest.raises(OverflowError, match="32 bits"):
                call(*arguments)


def assert_all_run(requests, spare):
    results = children.run(attempt_each, requests, spare)
    assert {request: outcome[:2] for request, outcome in results.items()} == dict.fromkeys(requests, ([], ""))


def test_what_fits_under_the_same_cap_runs():
    requests = [
        "sig(zeros((400, 3, 10)), 5)",  # more than half of what is left
        "sig(zeros((3, 2)), 21, workers=64)",
        "sig(zeros((64, 3, 2)), 18, workers=64)",  # there is scratch space for only a few of the threads
        "logsig(zeros((10, 40)), prepare(40, 4))",
    ]
    assert_all_run(requests, SPARE)


@pytest.mark.extras
def test_largest_real_uses_run_in_two_gigabytes():
    requests = [
        "logsig(zeros((10, 50)), prepare(50, 4))",
        "logsig(zeros((10, 200)), prepare(200, 3, 'SH2'))",
        "logsig(zeros((1000, 10, 3)), prepare(3, 10, 'CS2'))",
        "logsig(zeros((1000, 10, 10)), prepare(10, 5, 'CS2'))",
        "sigbackprop(zeros((32, siglength(40, 3))), zeros((32, 128, 40)), 3)",
        "sig(zeros((10**7, 4)), 4)",
        "rotinv2dprepare(12, 's')",
    ]
    assert_all_run(requests, 2048 * MIB)


@pytest.mark.parametrize(
    ("membership", "file"),
    [
        ("0::/", "memory.max"),
        ("0::/", "memory.high"),
        ("0::/job/step", "job/memory.max"),
        ("4:memory:/job/step", "memory/job/step/memory.limit_in_bytes"),
    ],
)
def test_containers_limit_counts(tmp_path, membership, file):
    with (
        children.in_control_group(tmp_path, membership, {file: 50 * MIB}),
        pytest.raises(MemoryError, match=r"84\.8 MiB, but only 50\.0 MiB"),
    ):
        sigjit.sig(np.zeros((3, 10)), 7)
    with children.in_control_group(tmp_path, membership, {file: "max"}):
        assert system.available_memory() > 85 * MIB


def test_the_processs_own_memory_counts_against_a_containers_limit(tmp_path):
    pages = MIB // os.sysconf("SC_PAGE_SIZE")
    files = {"memory.max": 500 * MIB, "statm": f"{900 * pages} {300 * pages} {100 * pages} 0 0 {800 * pages} 0"}
    with children.in_control_group(tmp_path, "0::/", files):
        assert system.available_memory(10 * MIB) == 290 * MIB
        (tmp_path / "memory.max").write_text(f"{700 * MIB}")
        assert system.available_memory() == 500 * MIB


def test_a_call_with_no_room_to_compile_stays_in_cython():
    pytest.importorskip("llvmlite")

    def with_llvm_loaded():
        children.check_library(2)
        paths, g = children.points(40, 50, 3), children.points(40, 120)
        children.cap_memory(48 * 2**20)
        with children.logged() as messages:
            found = sigjit.sig(paths, 4, workers=1), sigjit.sigbackprop(g, paths, 4, workers=1)
        children.cap_memory(None)
        sigjit._call.dispatch.forget_plans()
        assert np.array_equal(found[0], sigjit.sig(paths, 4))
        np.testing.assert_allclose(found[1], sigjit.sigbackprop(g, paths, 4), atol=1e-10)
        return [message.partition(":")[0] for message in messages]

    assert children.run(with_llvm_loaded, SIGJIT_NO_CACHE=1) == ["no generated code"] * 2


def repeat_under_a_cap(call, spare):
    """Generated code seems free, so every call wants it. Return the different results, and the growth of memory."""
    import resource

    children.check_library(2)
    before, hard = children.resident_bytes(), resource.getrlimit(resource.RLIMIT_DATA)[1]
    resource.setrlimit(resource.RLIMIT_DATA, (children.resident_bytes("VmData") + spare, hard))
    results = {hash(children.evaluate(call).tobytes()) for _ in range(3)}
    return len(results), children.resident_bytes("VmHWM") - before


@pytest.mark.parametrize(
    "call",
    [
        "logsig(points(8, 20, 100), 3, workers=1)",
        pytest.param("logsig(points(8, 20, 70), 3, 'X', workers=1)", marks=pytest.mark.extras),
        pytest.param("logsigbackprop(points(8, logsiglength(100, 3)), points(8, 9, 100), 3)", marks=pytest.mark.extras),
        pytest.param("logsigtosig(points(8, logsiglength(70, 3)), 3, workers=1)", marks=pytest.mark.extras),
    ],
)
def test_a_program_that_has_no_room_is_not_begun(call):
    different_results, growth = children.run(repeat_under_a_cap, call, 300 * MIB, MALLOC_PERTURB_=0)
    assert different_results == 1 and growth < 200 * MIB


@pytest.mark.parametrize("place", ["llvm_backend.Llvm.map", "planner.Planner.cheapest", "plans.Plan.scratch_bytes"])
def test_a_call_that_has_worked_goes_on_if_generated_code_runs_out_of_memory(place):
    pytest.importorskip("llvmlite")

    def fail_once_it_has_worked(place):
        from unittest import mock

        from sigjit._call.calls import load_and_run
        from sigjit._call.request import Request

        paths = children.points(64, 20, 3)
        first = sigjit.logsig(paths, 5, "S")
        chosen = load_and_run(Request("logsig", 5, methods="S"), [paths], False)[1].choice
        plans, chosen.time_spent.nanoseconds = [str(chosen.plan)], 1e12
        failure = 2**60 if place.endswith("bytes") else mock.Mock(side_effect=MemoryError)
        with mock.patch("sigjit._plan." + place, failure):
            same = [np.array_equal(sigjit.logsig(paths, 5, "S"), first) for _ in range(2)]
        plans.append(str(chosen.plan))
        chosen.time_spent.nanoseconds *= 3
        return all(same), np.array_equal(sigjit.logsig(paths, 5, "S"), first), *plans, str(chosen.plan)

    same, same_later, first, kept, last = children.run(fail_once_it_has_worked, place, eager=False)
    assert same and same_later and first == kept and "lanes" in last


def test_llvm_is_not_loaded_into_the_last_addresses():
    def under_a_cap():
        children.cap_memory(280 * 2**20)
        sigjit.sig(children.points(100, 50, 3), 4, workers=1)
        return "llvmlite" in sys.modules

    assert not children.run(under_a_cap)


def squeeze(call, spares):
    """In a fork for each cap, the call gives the right result or a MemoryError; with the cap lifted, the result."""
    from sigjit._base import limits

    expected = children.evaluate(call, workers=1)
    limits._UNCHECKED_BYTES = 2**62  # so that the allocations themselves fail

    def attempt(spare):
        children.cap_memory(spare)
        try:
            result = children.evaluate(call, workers=3)
        except MemoryError:
            result = None
        children.cap_memory(None)
        assert np.array_equal(children.evaluate(call, workers=1) if result is None else result, expected)
        os._exit(2 * (result is None))

    return [children.forked(attempt, spare, patience=10) for spare in spares]


RAN, RAISED = 0, 2
# Freed memory then goes back to the system, where the cap can deny it.
NO_RESERVES = {"MALLOC_ARENA_MAX": 1, "MALLOC_MMAP_THRESHOLD_": 2**16}


@pytest.mark.parametrize(
    "call",
    [
        "sig(points(3, 2), 17, workers=workers)",
        "sigbackprop(points(siglength(2, 16)), points(3, 2), 16, workers=workers)",
        "logsig(points(3, 2), 15, 'X', workers=workers)",
        "sig(points(9, 2), 15, windows=[(0, 5), (2, 9)], workers=workers)",
    ],
)
def test_failed_allocation_raises(call):
    spares = [0, *(MIB << power for power in (0, 2, 4)), 400 * MIB]
    assert set(children.run(squeeze, call, spares, **NO_RESERVES)) == {RAN, RAISED}


def prepare_under_each_cap(mebibytes, warm):
    """The caps under which it neither works nor raises MemoryError."""
    import contextlib

    def attempt(spare):
        children.cap_memory(spare * 2**20)
        with contextlib.suppress(MemoryError):
            sigjit.prepare(3, 6, "C")

    if warm:
        sigjit.prepare(2, 2, "C")
    return {spare: status for spare in mebibytes if (status := children.forked(attempt, spare))}


def test_compile_with_little_memory_never_aborts():
    assert children.run(prepare_under_each_cap, [4, 6, 8], True, SIGJIT_NO_CACHE=1, **NO_RESERVES) == {}


@pytest.mark.extras
def test_first_compile_under_any_cap_never_aborts():
    """The cap comes first, as with `ulimit -v`, so LLVM and its thread's heap have yet to be mapped."""
    assert children.run(prepare_under_each_cap, list(range(0, 400, 16)), False, SIGJIT_NO_CACHE=1) == {}


def test_thread_with_room_for_its_stack_alone_never_hangs():
    def with_a_stack_and_a_little_more():
        import contextlib

        from sigjit._plan import threads

        paths, stack = children.points(400, 200, 3), 4 * 2**20  # no thread has finished, and so left a stack to reuse
        sigjit.sig(paths, 4, workers=1)

        def attempt(spare):
            run = threads.run
            threads.run = lambda *arguments: (children.cap_memory(spare), run(*arguments))
            with contextlib.suppress(MemoryError):
                sigjit.sig(paths, 4, workers=2)

        return {children.forked(attempt, stack + 4096 * pages, patience=5) for pages in range(8)}

    assert children.run(with_a_stack_and_a_little_more) == {RAN}
