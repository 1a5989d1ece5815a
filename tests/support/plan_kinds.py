"""Every kind of plan, and which of them some calls take. As `pytest -p plan_kinds`, it fails a run that misses one."""

import importlib
import pkgutil
import re
from contextlib import contextmanager
from unittest import mock

import pytest

from sigjit._call.dispatch import forget_plans
from sigjit._plan import planner, solvers
from sigjit._plan.plans import Plan

# One class of plan serves several designs of kernel. They print like this.
DESIGNS = [
    *(rf"Sweep\({name}[,)]" for name in ("displacement", "Horner", "areas", "tiled words", "generated tangent")),
    r"Sweep\(gradient of areas",
    r"Sweep\(tiled, (logarithm.*, )?\d+ lanes",
    r"Sweep\(tiled, words in lanes",
    r"Sweep\(tiled, sparse steps",
    r"Sweep\([\w ]+, fused",
    r"Sweep\(events[,)]",
    r"Sweep\(pruned words",
    r"Sweep\(pruned tiles",
    r"Sweep\(compiled BCH[,)]",
    r"Sweep\(compiled BCH loops",
    r"Sweep\(compiled BCH, steps in lanes",
    r"Sweep\(interpreted BCH",
    r"Apply\(Chen's product",
    r"Apply\(jacobian",
    r"Apply\(generated logarithm",
    r"Apply\(generated exponential",
    r"Grid\(generated, pairs",
    r"Grid\(generated, strips",
]


def _descendants(kind):
    return {kind}.union(*map(_descendants, kind.__subclasses__()))


def missing_from(plans):
    importlib.import_module("sigjit._gram.grid")
    for module in pkgutil.iter_modules(solvers.__path__):
        importlib.import_module(f"{solvers.__name__}.{module.name}")
    classes = {kind.__name__ for kind in _descendants(Plan)} - {"Plan", "InSlabs", "BySorts"}  # those are only bases
    kinds = [rf"\b{name}\(" for name in sorted(classes)] + DESIGNS
    return [kind for kind in kinds if not any(re.search(kind, plan) for plan in plans)]


@contextmanager
def recorded():
    """A set that gathers the plans that calls take, as text."""
    plans, plan_for_a_call = set(), planner.Choice.plan_for_a_call

    def recording(choice):
        plans.add(str(plan := plan_for_a_call(choice)))
        return plan

    forget_plans()
    with mock.patch.object(planner.Choice, "plan_for_a_call", recording):
        yield plans


@pytest.fixture(scope="session", autouse=True)
def _every_kind_is_taken():
    with recorded() as plans:
        yield
    assert missing_from(plans) == []
