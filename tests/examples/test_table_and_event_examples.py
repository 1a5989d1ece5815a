"""The examples that classify real sequences, and that go from a stacked file to a live model."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.extras

EXAMPLES = Path(__file__).parents[2] / "resources" / "examples"


def run(name, folder, *arguments):
    pytest.importorskip("sklearn")
    command = [sys.executable, EXAMPLES / name, *arguments]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)


def test_ordered_pairs_classify_functions_better_than_counts(tmp_path):
    output = run("classify_functions.py", tmp_path).stdout
    guess, counts, pairs = map(float, re.findall(r": (\S+)%", output))
    assert guess + 20 < counts < pairs - 2
    assert re.search(r"eq .*\(arg,Eq\)", output)


def test_a_stacked_file_gives_a_model_that_is_served_live(tmp_path):
    pytest.importorskip("matplotlib")
    output = run("early_warning.py", tmp_path).stdout
    area, difference = map(float, re.findall(r": (\S+)$", output, re.MULTILINE))
    assert "generated patients" in output and area > 0.95 and difference < 1e-12
    assert (tmp_path / "early_warning.png").read_bytes().startswith(b"\x89PNG")

    header, *rows = (tmp_path / "generated_measurements.csv").read_text().replace(",", ";").splitlines()
    (tmp_path / "saved.csv").write_text("\r\n".join([header.upper(), *rows, ";;;;"]), encoding="utf-8-sig")
    again = run("early_warning.py", tmp_path, "saved.csv").stdout
    assert "generated" not in again and f"curve: {area:.3f}" in again

    (tmp_path / "other.csv").write_text("patient,time\n1,2\n")
    assert "lacks the columns ['variable', 'value', 'label']" in run("early_warning.py", tmp_path, "other.csv").stderr
