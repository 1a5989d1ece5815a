"""Imports point one way, and the public surface is the deliberate one."""

import doctest
import graphlib
import importlib.util
import re
from pathlib import Path

import pytest

import sigjit

SOURCE = Path(__file__).resolve().parents[2] / "sigjit"
# Each folder imports only those in the groups before its own.
LAYERS = [
    ["_base"], ["_algebra"], ["_program"], ["_jit", "_runtime"], ["_paths"], ["_plan"], ["_call"],
    ["_gram", "_stream", "_inversion", "_cuda"], ["_api"], ["__init__", "_adapters"],
    ["torch", "jax", "sklearn", "dask"], ["tensor", "signatory"],
]  # fmt: skip
RANKS = {layer: rank for rank, group in enumerate(LAYERS) for layer in group}
FILES = sorted(path for path in SOURCE.rglob("*") if path.suffix in (".py", ".pyx", ".pxd", ".pxi", ".pyi"))
IMPORT = re.compile(r"^\s*(?:from\s+(\S+)\s+c?import\s+(\([^)]*\)|[^#\n]*)|c?import\s+([\w.]+))", re.MULTILINE)


def imports_in(text, package):
    """Every name that some source imports, wherever it does: at the top, in a function, or only for a type checker."""
    for source, names, module in IMPORT.findall(text):
        source = source and importlib.util.resolve_name(source, package)
        yield from [module] if module else (f"{source}.{name}" for name in re.findall(r"(?:^|[,(])\s*(\w+)", names))


def graph_of(sources):
    """The modules that each one imports, given the texts by their paths. A pasted file counts as a module."""
    names = {path: ".".join(path.with_suffix("").parts).removesuffix(".__init__") for path in sources}
    graph = {name: set() for name in names.values()}
    for path, text in sources.items():
        for imported in imports_in(text, ".".join(path.parts[:-1])):
            module = imported if imported in graph else imported.rpartition(".")[0]
            graph[names[path]] |= {module} & graph.keys() - {names[path]}
        graph[names[path]] |= {names[path.with_name(file)] for file in re.findall(r'^include "(.*pxi)"', text, re.M)}
    return graph


GRAPH = graph_of({path.relative_to(SOURCE.parent): path.read_text(encoding="utf-8") for path in FILES})


def layer_of(module):
    return [*module.split("."), "__init__"][1]


def test_each_layer_imports_only_those_below_it():
    crossings = {(layer_of(user), layer_of(used)) for user in GRAPH for used in GRAPH[user]}
    assert {("_plan", "_jit"), ("torch", "_adapters"), ("_api", "_call"), ("jax", "_call")} <= crossings
    # The package names `tensor` only so that a type checker knows that attribute.
    upwards = {(user, used) for user, used in crossings if used != user and RANKS[used] >= RANKS[user]}
    assert upwards <= {("__init__", "tensor")}
    # The frameworks know nothing of how a call runs.
    assert not {used for user, used in crossings if RANKS[user] > RANKS["_adapters"]} & {
        "_plan",
        "_jit",
        "_runtime",
        "_program",
    }


def test_no_modules_import_each_other_in_a_circle():
    graphlib.TopologicalSorter(GRAPH).prepare()


@pytest.mark.parametrize(
    "way_back",
    [
        "from . import a",
        "from ..low.a import (\n    first,\n    second,\n)",
        "def f():\n    from .a import first",
        "if TYPE_CHECKING:\n    from .a import First",
        "from .a cimport first",
        "import sigjit.low.a",
    ],
)
def test_a_circle_is_found_however_it_hides(way_back):
    sources = {"a.py": "from .b import x", "b.py": "from . import c as other", "c.pyx": way_back}
    with pytest.raises(graphlib.CycleError):
        graphlib.TopologicalSorter(
            graph_of({Path("sigjit/low", name): text for name, text in sources.items()})
        ).prepare()


def test_only_the_back_ends_meet_the_writers_of_ir():
    writers = {module for module, used in GRAPH.items() if "sigjit._jit.ir" in used and layer_of(module) == "_jit"}
    users = {module for module, used in GRAPH.items() if used & writers and layer_of(module) != "_jit"}
    assert {user for user in users if not user.startswith("sigjit._cuda.kernels.")} == {"sigjit._plan.llvm_backend"}


def test_a_path_option_is_named_only_where_it_is_taken_stored_or_applied():
    public = {"_api/signatures.pyx", "_api/signatures.pyi", "_api/signature_kernel.py", "_call/words.py"}
    public |= {"torch/__init__.py", "torch/_modules.py", "jax/__init__.py", "dask/__init__.py"}
    public |= {"sklearn/_transformer.py", "sklearn/_kernel_features.py", "sklearn/_rolling.py", "_api/streams.py"}
    keys, stored = {"_call/dispatch.pyx", "_call/dispatch.pxd"}, {"_adapters/request_text.py"}
    applied = {"_paths/transform.py", "_paths/transformed.py", "_runtime/course.pxd"}
    naming = {path.relative_to(SOURCE).as_posix() for path in FILES if "lead_lag" in path.read_text(encoding="utf-8")}
    assert naming == public | keys | stored | applied


def test_one_file_imports_llvmlite():
    assert [path.name for path in FILES if re.search(r"^\s*(from|import) llvmlite", path.read_text("utf-8"), re.M)] == [
        "llvm.py"
    ]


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
