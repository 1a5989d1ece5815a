"""Values start in Cython, and move to generated code once they have cost as much as compiling would."""

import sys

import children
import pytest

import sigjit

pytest.importorskip("llvmlite")


def calls_until_generated(call):
    """The calls that pass before LLVM is loaded and before generated code runs, the log, and whether the bits held."""
    paths = children.points(8, 40, 3)
    first, calls, loaded_after = children.evaluate(call, paths=paths).tobytes(), 1, None
    with children.logged("DEBUG") as messages:
        for calls in range(2, 100_000):
            result = children.evaluate(call, paths=paths)
            loaded_after = loaded_after or ("llvmlite" in sys.modules and calls)
            if loaded_after and calls > 6 * loaded_after:
                break
    return loaded_after, messages, result.tobytes() == first


@pytest.mark.parametrize(
    "call",
    [
        "sig(paths, 5)",
        pytest.param("logsig(paths, 4)", marks=pytest.mark.extras),
        pytest.param("sig(paths, 4, 2, time=True)", marks=pytest.mark.extras),
    ],
)
def test_a_loop_of_small_calls_gets_generated_code_and_sooner_with_a_cache(call, tmp_path):
    (cold, log, same), (warm, warm_log, warm_same) = (
        children.run(calls_until_generated, call, eager=False, SIGJIT_CACHE_DIR=tmp_path) for _ in range(2)
    )
    assert cold > warm > 50 and same and warm_same
    assert any(message.startswith("compiled") for message in log) and "lanes" in log[-1]
    assert {message.split()[0] for message in warm_log} == {"cache", "planned"}


def test_a_short_script_loads_no_compiler(tmp_path):
    def script():
        unwanted = {"llvmlite", "sigjit._jit.tiled", "numpy.ma"} - ({"numpy.ma"} & set(sys.modules))  # as in NumPy 1
        for m in range(2, 7):
            paths = children.points(100, 30, 2)
            sigjit.sig(paths, m), sigjit.logsig(paths, sigjit.prepare(2, m)), sigjit.logsig(paths, m, "S")
        return sorted(unwanted & set(sys.modules))

    assert children.run(script, eager=False, SIGJIT_CACHE_DIR=tmp_path) == []
    assert "llvmlite" in children.run(script, eager=True, SIGJIT_CACHE_DIR=tmp_path)


def test_naming_c_compiles_at_once_and_a_long_program_is_written_out_when_it_is_hot():
    def plans():
        with children.logged("DEBUG") as messages:
            s = sigjit.prepare(2, 8, "C")
            results = {sigjit.logsig(children.points(1000, 100, 2), s).tobytes() for _ in range(30)}
        return [message for message in messages if message.startswith("planned")], len(results)

    (first, *_, last), different_results = children.run(plans, eager=False, SIGJIT_NO_CACHE=1)
    assert "compiled BCH loops" in first and "compiled BCH, unrolled" in last and different_results == 1


OTHER_PROGRAMS = [
    "logsig(points(64, 30, 6), 4, 'X')",
    "logsig(points(64, 30, 6), 4)",
    "logsig(points(5000, 5), 5, 'S')",
    "logsigtosig(points(64, 406), 4)",
    "logsigcombine(points(64, 406), points(64, 406), 4)",
    "sig(points(4, 900, 6), 4, windows=sliding_windows(900, 100))",
    "sig(points(64, 30, 6), words)",
]


@pytest.mark.parametrize(
    "call",
    ["logsig(points(64, 30, 6), 5, 'S')", *(pytest.param(call, marks=pytest.mark.extras) for call in OTHER_PROGRAMS)],
)
def test_no_program_is_built_for_generated_code_until_it_has_been_paid_for(call):
    """Compiling seems free here, as it nearly is with a warm cache."""

    def builds_a_program(call, prices):
        from unittest import mock

        from sigjit._jit import maps, steps
        from sigjit._plan.solvers import words

        places, found = [(maps, "map_kernel"), (steps, "program_steps_kernel"), (words, "tile_words")], []
        spies = [mock.patch.object(module, name, wraps=getattr(module, name)).start() for module, name in places]
        for sigjit._base.tuning.BUILT_TERM in prices:
            sigjit._call.dispatch.forget_plans()
            children.evaluate(call, words=sigjit.Words.within([range(6)], 3))
            found.append(any(spy.called for spy in spies))
        return found

    assert children.run(builds_a_program, call, [1e12, 0]) == [False, True]


@pytest.mark.extras
def test_a_wide_logarithm_waits_until_its_program_would_pay():
    def messages():
        with children.logged() as messages:
            for _ in range(3):
                sigjit.logsig(children.points(8, 50, 100), 3)
        return messages

    assert not [message for message in children.run(messages, eager=False) if "a map of" in message]


def test_a_gradient_never_changes_its_plan():
    def plans():
        path, g = children.points(10, 3), children.points(39)
        with children.logged("DEBUG") as messages:
            for _ in range(100_000):
                sigjit.sigbackprop(g, path, 3)
        return messages

    assert children.run(plans, eager=False) == ["planned Sweep(Horner)"]


def test_a_thread_that_is_slow_to_build_the_first_plan_does_not_bring_it_back():
    def race():
        from sigjit._plan.planner import Choice
        from sigjit._plan.problem import PathProblem, Workload
        from sigjit._plan.solvers.paths import on_paths

        choice = Choice(on_paths, PathProblem(3, 4, work=Workload(64, 40, 40)))
        first, build = choice.plan, choice.plan.build

        def build_after_another_thread():
            choice.time_spent.nanoseconds = float("inf")
            choice.plan_for_a_call()
            build()

        first.build = build_after_another_thread
        return str(first), str(choice.plan_for_a_call())

    first, final = children.run(race, eager=False)
    assert first == "Sweep(Horner)" and "tiled" in final
