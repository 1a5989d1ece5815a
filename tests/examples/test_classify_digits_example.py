"""The classification example, run as a user runs it."""

import importlib
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

pytestmark = pytest.mark.extras

EXAMPLES = Path(__file__).parents[2] / "resources" / "examples"


@pytest.fixture(autouse=True)
def example(monkeypatch):
    pytest.importorskip("sklearn")
    pytest.importorskip("matplotlib")
    monkeypatch.syspath_prepend(EXAMPLES)
    return importlib.import_module("classify_digits")


def run(folder, *arguments):
    environment = {name: value for name, value in os.environ.items() if name != "DISPLAY"}
    command = [sys.executable, EXAMPLES / "classify_digits.py", *arguments]
    return subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True, check=False)


def table(output):
    """Terms, and accuracy in percent."""
    return [(int(line.split()[-2]), float(line.split()[-1][:-1])) for line in output.splitlines() if line[-1:] == "%"]


def unipen(*digits):
    return "".join(f'.SEGMENT DIGIT 0 ? "{label}"\n.PEN_DOWN\n{points}\n.PEN_UP\n' for label, points in digits)


def test_without_data_it_generates_strokes_and_says_so(tmp_path):
    result = run(tmp_path)
    assert (result.returncode, result.stderr) == (0, "")
    assert "generated strokes" in result.stdout and "Alpaydin" in result.stdout
    terms, accuracies = zip(*table(result.stdout), strict=True)
    assert terms == (120, 80) and min(accuracies) > 95
    assert (tmp_path / "confusion.png").read_bytes().startswith(b"\x89PNG")


def test_it_trains_on_one_file_and_tests_on_the_other(tmp_path):
    one, seven = "0 9\n0 0", "0 9\n6 9\n2 0"
    (tmp_path / "pendigits-orig.tra").write_text(unipen((1, one), (7, seven)) * 3)
    (tmp_path / "pendigits-orig.tes").write_text(unipen((1, one), (7, seven), (1, one), (1, seven)))
    result = run(tmp_path, ".", "--output", "mistakes.png")
    assert result.returncode == 0, result.stderr
    assert table(result.stdout) == [(120, 75), (80, 75)] and "generated" not in result.stdout
    assert (tmp_path / "mistakes.png").read_bytes().startswith(b"\x89PNG")


def test_a_missing_folder_gets_a_message_and_no_traceback(tmp_path):
    result = run(tmp_path, "nowhere")
    assert result.returncode == 1
    assert "nowhere" in result.stderr and "doi.org" in result.stderr and "Traceback" not in result.stderr


def test_strokes_are_joined_centred_and_scaled(example):
    digit = example.pendigits.Digit
    strokes = np.array([[10.0, 20], [14, 20]]), np.array([[12.0, 28]])
    assert example.as_path(digit(7, strokes)).tolist() == [[-0.5, -1], [0.5, -1], [0, 1]]
    assert example.as_path(digit(1, strokes[1:])).tolist() == [[0, 0]]
