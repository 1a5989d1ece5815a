"""The performance regression run would see a slowdown in any kind of plan."""

from pathlib import Path

import plan_kinds
import pytest

from sigjit._base import tuning

pytestmark = pytest.mark.extras


def test_the_cases_take_every_kind_of_plan(monkeypatch, request):
    pytest.importorskip("pyperf")
    pytest.importorskip("llvmlite")
    monkeypatch.syspath_prepend(Path(__file__).resolve().parents[2] / "benchmarks")
    from harness import regression_cases

    settings = dict(vars(tuning))
    request.addfinalizer(lambda: vars(tuning).update(settings))
    with plan_kinds.recorded() as plans:
        for name in regression_cases.CASES:
            regression_cases.warmed_up(name)
    assert plan_kinds.missing_from(plans) == [], "\n".join(sorted(plans))
