"""The script that checks a refactor sees a change of one bit, of a plan and of the IR, and otherwise sees none."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import sigjit

pytestmark = pytest.mark.extras

SCRIPT = Path(__file__).resolve().parents[2] / "benchmarks" / "compare.py"
PACKAGE = Path(sigjit.__path__[0])

ONE_BIT_OFF = """
def siginverse(*arguments, _exact=__getattr__("siginverse"), **options):
    result = _exact(*arguments, **options)
    result.reshape(-1).view("uint8")[:1] ^= 1
    return result
"""


def compare(*arguments):
    command = [sys.executable, SCRIPT, *arguments, "--groups", "algebra"]
    return subprocess.run(command, capture_output=True, text=True)


@pytest.fixture(scope="module")
def record(tmp_path_factory):
    pytest.importorskip("llvmlite")
    if not PACKAGE.is_dir():
        pytest.skip("an editable install has no folder to copy")
    file = tmp_path_factory.mktemp("compare") / "record"
    done = compare(PACKAGE, "--save", file)
    assert done.returncode == 0, done.stderr
    return file


def test_a_build_equals_its_own_record(record):
    done = compare(record, PACKAGE)
    assert (done.returncode, done.stdout.splitlines()[-1]) == (0, "No difference.")


def test_planted_differences_are_reported(record, tmp_path):
    planted = shutil.copytree(PACKAGE, tmp_path / "sigjit", ignore=shutil.ignore_patterns("__pycache__"))
    for file in planted.rglob("*.py"):
        source = file.read_text("utf-8").replace("Chen's product", "Chen's join").replace("define {", "define  {")
        file.write_text(source + ONE_BIT_OFF * (file == planted / "__init__.py"), "utf-8")
    done = compare(record, planted, "--show", "999")
    lines = done.stdout.splitlines()
    assert done.returncode == 1, done.stderr
    assert {line.partition("(")[0] for line in lines if line.startswith("results of")} == {"results of siginverse"}
    plan = lines.index("plans of sigcombine(rows(14), rows(14, seed=1), 2, 3)  [algebra, JIT off]")
    assert lines[plan + 1 : plan + 3] == ["    -Apply(Chen's product)", "    +Apply(Chen's join)"]
    assert {line.rpartition("JIT ")[2] for line in lines if line.startswith("ir of")} == {"always]"}


def test_a_file_that_is_no_record_is_an_error(record):
    done = compare(record, SCRIPT)
    assert done.returncode == 2 and "is not a record" in done.stderr
