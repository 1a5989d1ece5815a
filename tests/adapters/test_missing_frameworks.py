"""Each framework is optional, and its adapter says how to get it."""

import subprocess
import sys

import pytest

FRAMEWORKS = ["torch", "jax", "sklearn", "dask"]

# Stands in for an installation that lacks the frameworks, whether or not this one has them.
WITHOUT_FRAMEWORKS = f"""
import sys

class Absent:
    def find_spec(self, name, path=None, target=None):
        if name in {FRAMEWORKS}:
            raise ModuleNotFoundError(f"No module named {{name!r}}", name=name)

sys.meta_path.insert(0, Absent())
"""


def output_of(program):
    result = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=False)
    assert result.returncode == 0, result.stderr
    return result.stdout


@pytest.mark.parametrize(("adapter", "extra"), [*((name, name) for name in FRAMEWORKS), ("signatory", "torch")])
def test_an_adapter_names_its_extra(adapter, extra):
    program = f"try:\n    import sigjit.{adapter}\nexcept ImportError as error:\n    print(error)"
    assert f'pip install "sigjit[{extra}]"' in output_of(WITHOUT_FRAMEWORKS + program)


@pytest.mark.parametrize(("adapter", "extra"), [("torch", "torch"), ("jax", "jax"), ("signatory", "torch")])
def test_a_broken_framework_keeps_its_own_error(tmp_path, adapter, extra):
    (tmp_path / f"{extra}.py").write_text("import its_missing_dependency")
    program = (
        f"import sys\nsys.path.insert(0, {str(tmp_path)!r})\n"
        f"try:\n    import sigjit.{adapter}\nexcept ImportError as error:\n    print(error)"
    )
    assert output_of(program) == "No module named 'its_missing_dependency'\n"


@pytest.mark.parametrize(
    ("adapter", "source", "floor"),
    [("sklearn", "__version__ = '1.7.0'", "1.7.1"), ("jax", "__version_info__ = (0, 7, 1)", "0.7.2")],
)
def test_a_framework_that_would_go_wrong_is_refused(tmp_path, adapter, source, floor):
    (tmp_path / f"{adapter}.py").write_text(source)
    program = (
        f"import sys\nsys.path.insert(0, {str(tmp_path)!r})\n"
        f"try:\n    import sigjit.{adapter}\nexcept ImportError as error:\n    print(error)"
    )
    assert f"{floor} or later" in output_of(program)


def test_the_core_imports_no_framework():
    program = f"import sys, sigjit\nprint(sigjit.sig([[0], [2]], 2), set({FRAMEWORKS}) & set(sys.modules))"
    assert output_of(program) == "[2. 2.] set()\n"
