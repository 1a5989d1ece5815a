"""Imports point one way, and the public surface is the deliberate one."""

import doctest
import importlib.util
import re
from pathlib import Path

import pytest

import sigjit

SOURCE = Path(__file__).resolve().parents[2] / "sigjit"
RANKS = {"_algebra": 0, "_program": 1, "_jit": 2, "_runtime": 2, "_plan": 3, "_api": 4, "_adapters": 5}
RANKS |= {"__init__": 5} | dict.fromkeys(["torch", "jax", "sklearn", "dask"], 6) | {"tensor": 7, "signatory": 7}
FILES = sorted(path for path in SOURCE.rglob("*") if path.suffix in (".py", ".pyx", ".pxd", ".pxi", ".pyi"))
IMPORT = re.compile(r"^\s*(?:from\s+(\S+)\s+c?import|c?import\s+(\S+))", re.MULTILINE)


def imports_of(path):
    return [first or second for first, second in IMPORT.findall(path.read_text(encoding="utf-8"))]


def layer_of(module, user):
    """The layer that an import in the file `user` reaches, or None for another package."""
    name = importlib.util.resolve_name(module, ".".join(user.relative_to(SOURCE.parent).parts[:-1]))
    package, layer, *_ = *name.split("."), "__init__"
    return layer if package == "sigjit" else None


def test_each_layer_imports_only_those_below_it():
    crossings = {
        (path.relative_to(SOURCE).parts[0].removesuffix(".py"), layer_of(module, path))
        for path in FILES
        for module in imports_of(path)
    }
    assert {("_plan", "_jit"), ("torch", "_adapters"), ("_adapters", "_api")} <= crossings
    assert [(user, used) for user, used in crossings if used not in (None, user) and RANKS[used] >= RANKS[user]] == []
    # The adapters know nothing of how a call runs.
    assert not {used for user, used in crossings if RANKS[user] > 5} & {"_plan", "_jit", "_runtime", "_program"}


def test_one_file_imports_llvmlite():
    assert [path.name for path in FILES if any(name.startswith("llvmlite") for name in imports_of(path))] == ["llvm.py"]


def test_every_extension_has_a_stub():
    assert [path for path in FILES if path.suffix == ".pyx" and not path.with_suffix(".pyi").exists()] == []


def test_the_version_is_the_one_that_is_built_and_described():
    assert f"version: '{sigjit.__version__}'" in (SOURCE.parent / "meson.build").read_text()
    assert f"## {sigjit.__version__}\n" in (SOURCE.parent / "CHANGELOG.md").read_text(encoding="utf-8")


def test_nothing_is_public_by_accident():
    adapters = {"tensor", "torch", "jax", "sklearn", "dask", "signatory"}
    public = {name for name in dir(sigjit) if not name.startswith("_")} - adapters
    assert public == set(sigjit.__all__) - {"__version__"}


def _public_names():
    return {name: getattr(sigjit, name) for name in sigjit.__all__}


# The example of sigtopath needs SciPy, so it runs with its own tests.
@pytest.mark.parametrize("name", [name for name in sigjit.__all__ if name not in ("__version__", "sigtopath")])
def test_docstring_examples(name):
    example = doctest.DocTestParser().get_doctest(getattr(sigjit, name).__doc__, _public_names(), name, None, 0)
    assert doctest.DocTestRunner().run(example).failed == 0
