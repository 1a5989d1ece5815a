"""Paths as users hold them: in frames, tables, Series, object arrays and memory maps."""

import sys
from datetime import date, datetime, time, timedelta

import children
import numpy as np
import pytest
from support import assert_identical, normal, refused

import sigjit

RAGGED = [normal(n, 2) for n in (5, 9, 4)]
extras = pytest.mark.extras


def table(library, path, names="xy"):
    columns = dict(zip(names, path.T.tolist(), strict=True))
    module = pytest.importorskip(library)
    return module.table(columns) if library == "pyarrow" else module.DataFrame(columns)


def assert_as_a_list(paths, listed):
    g = normal(len(listed), 3)
    assert_identical([sigjit.sig(paths, 3, time=True)], [sigjit.sig(listed, 3, time=True)])
    assert_identical(sigjit.logsigbackprop(g, paths, 2), sigjit.logsigbackprop(g, listed, 2))


@pytest.mark.parametrize("paths", [RAGGED, list(normal(3, 5, 2))])
def test_an_object_array_of_paths(paths):
    assert_as_a_list(np.fromiter(paths, object), paths)


@extras
def test_a_series_of_paths():
    assert_as_a_list(pytest.importorskip("pandas").Series(RAGGED, index=[7, 3, 5]), RAGGED)


@extras
@pytest.mark.parametrize("library", ["pandas", "polars", "pyarrow"])
def test_a_ragged_list_of_tables(library):
    assert_as_a_list([table(library, path) for path in RAGGED], RAGGED)


@extras
@pytest.mark.parametrize("library", ["pandas", "polars", "pyarrow"])
def test_the_same_names_in_another_order_are_refused_and_other_names_go_by_position(library):
    path = RAGGED[0]
    frame, swapped = table(library, path), table(library, path[:, ::-1], "yx")
    with pytest.raises(sigjit.InputError, match=r"path\[1\] has the columns of path\[0\] in another order"):
        sigjit.sig([frame, swapped], 2)
    with pytest.raises(sigjit.InputError, match="b has the columns of a in another order"):
        sigjit.sigcombine(frame, swapped, 2, 1)
    assert_as_a_list([frame, table(library, path, "uv")], [path, path])


@extras
def test_a_refused_frame_names_its_column():
    pandas = pytest.importorskip("pandas")
    frame = table("pandas", RAGGED[0])
    for name, values in [("when", pandas.date_range("2020", periods=5)), ("gap", pandas.array([1, None, 2, 3, 4]))]:
        for path in frame.assign(**{name: values}), [frame.assign(**{name: values})] * 2:
            with refused(f"column '{name}' of path"):
                sigjit.sig(path, 2)


@extras
def test_bfloat16():
    paths = normal(3, 5, 2).astype(pytest.importorskip("ml_dtypes").bfloat16)
    assert_as_a_list(paths, paths.astype(np.float64))


@extras
def test_a_tensor_that_requires_a_gradient_is_sent_to_the_adapter():
    with pytest.raises(sigjit.InputError, match=r"sigjit\.torch"):
        sigjit.sig(pytest.importorskip("torch").ones(3, 2, requires_grad=True), 2)


@pytest.mark.parametrize(
    ("call", "hint"),
    [
        (lambda: sigjit.sig([normal(2, 9), normal(2, 7)], 2), "the axes may be swapped"),
        (lambda: sigjit.sig(normal(4, 2), 2, time=np.arange(4)), "pass time=True, and the times as stamps"),
        (lambda: sigjit.SignatureKernel("rbf", bandwidth="median"), "SignatureKernelFeatures can learn it"),
    ],
)
def test_a_natural_mistake_is_told_its_remedy(call, hint):
    with pytest.raises((sigjit.InputError, TypeError), match=hint):
        call()


@pytest.mark.extras
def test_the_hints_for_pandas_work_when_followed():
    pd = pytest.importorskip("pandas")
    transformer = pytest.importorskip("sigjit.sklearn").SignatureTransformer(2)
    table = pd.DataFrame({"id": [0, 0, 0, 1, 1], "x": [0.0, 1, 3, 0, 2]})
    series = [table.x[:3], table.x[3:]]
    for function, name, given, expected in [
        (lambda path: sigjit.sig(path, 2), "path", series[0], [3, 4.5]),
        (lambda path: sigjit.sig(path, 2), "path", series, [[3, 4.5], [2, 2]]),
        (transformer.fit_transform, "X", series, [[3, 4.5], [2, 2]]),
    ]:
        with pytest.raises(sigjit.InputError) as caught:
            function(given)
        assert function(eval(str(caught.value).rpartition("pass ")[2], {"np": np, name: given})).tolist() == expected
    with pytest.raises(sigjit.InputError, match=r"PathBatch\.from_table"):
        sigjit.sig(table.groupby("id")[["x"]], 2)


def test_series_of_different_lengths_get_the_hint_for_one_channel():
    with pytest.raises(sigjit.InputError, match=r"\[:, None\]"):
        sigjit.sig([np.zeros(3), np.zeros(4)], 2)


@pytest.mark.parametrize("dtype", ["i1", "u2", ">i2", "f2", "i4", ">f4", "u8", ">f8", "f8", "?"])
@pytest.mark.parametrize("options", [{}, {"lead_lag": True, "time": True, "basepoint": True}])
def test_reading_in_place_gives_the_bits_of_a_copy(monkeypatch, dtype, options):
    stored = (3 * np.abs(normal(2, 300, 20, 4))).astype(dtype).transpose(0, 2, 1, 3)[:, ::-1, :, ::2]
    ragged = [path[: 100 + 7 * index] for index, path in enumerate(stored[0])]

    def results(paths):
        sigs = sigjit.sig(paths, 3, **options)
        yield from (sigs, sigjit.logsig(paths, 2, "A", **options), sigjit.logsig(paths, 2, format=2, **options)[0])
        yield sigjit.sig(paths, 1, **options)
        yield sigjit.sig(paths, 2, windows=[(3, 50), (20, 99)], **options)
        yield sigjit.sigbackprop(np.ones_like(sigs), paths, 3, **options)[0]

    expected = [*results(stored), *results(ragged)]
    monkeypatch.setattr("sigjit._base.tuning.LARGEST_COPY_BYTES", 0)
    assert_identical([*results(stored.view(np.memmap)), *results(ragged)], expected)


@pytest.mark.skipif(sys.platform != "linux", reason="needs an enforced limit on address space")
def test_a_memory_map_whose_copy_would_not_fit_is_read_a_block_at_a_time(tmp_path):
    def displacements(file):
        stored = np.memmap(file, np.int16, "w+", shape=(2, 2 * 10**7, 4))
        stored[:, -1] = [[1, 2, 3, 4], [5, 6, 7, 8]]
        children.check_library()
        children.cap_memory(250 * 2**20)
        return [sigjit.sig(paths, 1, workers=1).tolist() for paths in (stored[:, :, ::2], [stored[0], stored[1, 5:]])]

    assert children.run(displacements, str(tmp_path / "points")) == [[[1, 3], [5, 7]], [[1, 2, 3, 4], [5, 6, 7, 8]]]


@extras
@pytest.mark.parametrize("library", ["pandas", "polars", "pyarrow"])
def test_one_name_in_two_places_is_refused(library):
    path = normal(4, 3)
    with refused(r"path\[2\] has the column 'y' in another place than path"):
        sigjit.sig([table(library, path, names) for names in ("abc", "xyz", "yxw")], 2)
    frames = [table(library, path, names) for names in ("xyz", "xyw", "uyv")]
    assert_identical(sigjit.sig(frames, 2), sigjit.sig([path] * 3, 2))


@extras
def test_a_series_is_a_row_whose_index_names_its_columns():
    row = pytest.importorskip("pandas").Series({"x": 1, "y": 2})
    assert sigjit.sigcombine(row, row, 2, 1).tolist() == [2, 4]
    with refused("b has the columns of a in another order"):
        sigjit.sigcombine(row, row[["y", "x"]], 2, 1)


@extras
@pytest.mark.parametrize("library", ["pandas", "polars", "pyarrow"])
@pytest.mark.parametrize("number", [1, 1.5])
@pytest.mark.parametrize("moment", [date(2024, 1, 1), datetime(2024, 1, 1), timedelta(2), time(9)], ids=str)
def test_a_column_of_times_is_no_channel(library, number, moment):
    frame = table(library, np.array([[moment, number]] * 2, object), "tx")
    for path in (frame, [frame, frame], *([frame.to_struct()] if library == "polars" else [])):
        with refused("column 't' of path.* real numbers"):
            sigjit.sig(path, 1)
