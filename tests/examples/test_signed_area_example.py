"""The signed-area example and its reader of pen strokes, run as a user runs them."""

import importlib.util
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import sigjit

pytestmark = pytest.mark.extras

EXAMPLES = Path(__file__).parents[2] / "resources" / "examples"
# A 0 of area 12 with a stray second stroke, and an 8 whose loops cancel.
UNIPEN = """\
.LEXICON "0" "8"

.SEGMENT DIGIT 0-1 ? "0"
.COMMENT a rectangle
.PEN_DOWN
 0 0
 4 0
 4 3
 0 3
.PEN_UP
.DT 100
.PEN_DOWN
 9 9
.PEN_UP

.SEGMENT DIGIT 2 ? "8"
.PEN_DOWN
 0 0
 2 2
 0 2
 2 0
.PEN_UP
"""


@pytest.fixture
def pendigits(monkeypatch):
    monkeypatch.syspath_prepend(EXAMPLES)
    return importlib.import_module("pendigits")


def run(folder, *arguments):
    if importlib.util.find_spec("matplotlib") is None:
        pytest.skip("the example draws with matplotlib")
    environment = {name: value for name, value in os.environ.items() if name != "DISPLAY"}
    command = [sys.executable, EXAMPLES / "signed_area.py", *arguments]
    return subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True, check=False)


def table(output):
    rows = (line.split() for line in output.splitlines())
    return {row[0]: [float(value) for value in row[1:]] for row in rows if row[:1] in (["0"], ["8"])}


def test_without_data_it_generates_strokes_and_says_so(tmp_path):
    result = run(tmp_path)
    assert result.returncode == 0, result.stderr
    assert "generated strokes" in result.stdout and "Alpaydin" in result.stdout
    assert table(result.stdout)["0"][1] > 5 * abs(table(result.stdout)["8"][1])
    assert str((tmp_path / "signed_area.png").resolve()) in result.stdout
    assert (tmp_path / "signed_area.png").read_bytes().startswith(b"\x89PNG")


def test_counts_medians_and_sums_of_a_folder(tmp_path):
    (tmp_path / "pendigits-orig.tra").write_text(UNIPEN * 2)
    result = run(tmp_path, ".", "--output", "areas.png")
    assert result.returncode == 0, result.stderr
    assert table(result.stdout) == {"0": [2, 12, 24], "8": [2, 0, 0]}
    assert (tmp_path / "areas.png").read_bytes().startswith(b"\x89PNG")


def test_the_shading_adds_up_to_the_signed_area(pendigits):
    example = importlib.import_module("signed_area")
    square = np.array([[0.0, 0], [50, 0], [50, 50], [0, 50]])
    strokes = [square[::-1], np.vstack([square, square]), *(d.strokes[0] for d in pendigits.generate_digits(10))]
    centres = np.arange(0.25, 500, 0.5)
    shaded = [example.winding_numbers(stroke, centres, centres[:, None]).sum() / 4 for stroke in strokes]
    assert shaded[:2] == [-2500, 5000]
    assert shaded == pytest.approx(example.signed_areas(strokes), abs=20)


def test_a_stroke_of_one_point_or_one_line_is_drawn(tmp_path):
    flat = '.SEGMENT DIGIT 0 ? "0"\n.PEN_DOWN\n1 1\n.PEN_UP\n.SEGMENT DIGIT 1 ? "8"\n.PEN_DOWN\n1 1\n1 5\n.PEN_UP\n'
    (tmp_path / "digits").write_text(flat)
    result = run(tmp_path, "digits")
    assert (result.returncode, result.stderr) == (0, "")
    assert table(result.stdout) == {"0": [1, 0, 0], "8": [1, 0, 0]}


@pytest.mark.parametrize(
    ("arguments", "message"), [(["nowhere"], "doi.org"), (["--output", "nowhere/areas.png"], "cannot write")]
)
def test_mistakes_get_a_message_and_no_traceback(tmp_path, arguments, message):
    result = run(tmp_path, *arguments)
    assert result.returncode == 1
    assert message in result.stderr and "nowhere" in result.stderr and "Traceback" not in result.stderr


@pytest.mark.parametrize("encoding", ["ascii", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_any_line_ends_and_byte_order_mark(pendigits, tmp_path, line_end, encoding):
    file = tmp_path / "digits"
    file.write_bytes(UNIPEN.replace("\n", line_end).encode(encoding))
    zero, eight = pendigits.read_digits(file)
    assert (zero.label, eight.label) == (0, 8)
    assert [stroke.tolist() for stroke in zero.strokes] == [[[0, 0], [4, 0], [4, 3], [0, 3]], [[9, 9]]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (UNIPEN.replace(" 4 3", " 4"), "line 8: expected a point"),
        (UNIPEN.replace(" 4 3", " 4 x"), "line 8: expected a point"),
        (UNIPEN.replace(" 4 3", " 4 nan"), "line 8: expected finite"),
        (UNIPEN.replace('? "8"', "?"), "line 16: expected a quoted digit"),
        (UNIPEN.removesuffix(".PEN_UP\n"), "line 21: the file ends inside a stroke"),
        (UNIPEN + '.SEGMENT DIGIT 3 ? "1"', "line 23: this digit has no points"),
        (".PEN_DOWN\n", "line 1: expected a .SEGMENT"),
        ("47,100,27,81,8\n", "line 1: expected a UNIPEN keyword"),
        ("", "holds no digits"),
        ("\x1f\x9d\x90", "is compressed"),
    ],
    ids=lambda value: value if len(value) < 50 and value.isprintable() else "",
)
def test_bad_files_are_refused_with_the_place(pendigits, tmp_path, text, message):
    file = tmp_path / "digits"
    file.write_bytes(text.encode("latin-1"))
    with pytest.raises(pendigits.DataError, match=message) as caught:
        pendigits.read_digits(file)
    assert str(file) in str(caught.value)


def test_generated_digits_follow_the_seed(pendigits):
    first, again, other = (pendigits.generate_digits(10, seed)[9].strokes[0].tolist() for seed in (1, 1, 2))
    assert first == again != other


def test_generated_digits_can_be_told_apart(pendigits):
    digits = pendigits.generate_digits(1000)
    labels = np.array([digit.label for digit in digits])
    paths = [np.vstack(digit.strokes) for digit in digits]
    features = sigjit.sig([path / np.ptp(path, axis=0).max() for path in paths], 4)
    features /= features.std(axis=0)
    nearest = np.linalg.norm(features[800:, None] - features[:800], axis=-1).argmin(axis=1)
    assert set(labels) == set(range(10))
    assert np.mean(labels[nearest] == labels[800:]) > 0.9
