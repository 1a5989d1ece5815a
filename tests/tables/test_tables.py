"""Long tables, read into a PathBatch."""

import doctest
import pickle
import pickletools
import subprocess
import sys
from datetime import date, datetime, timedelta
from decimal import Decimal

import numpy as np
import pytest
from support import assert_identical, normal

import sigjit
from sigjit import InputError, PathBatch

pytestmark = pytest.mark.extras

try:
    import narwhals  # noqa: F401
    import pandas as pd
    import polars as pl
    import pyarrow as pa
except ImportError as error:
    pytest.skip(f"needs {error.name}", allow_module_level=True)


def in_pandas(table, **options):
    """The index is useless, as after a concatenation."""
    return table.to_pandas(**options).set_axis(np.arange(len(table))[::-1] // 2)


NULLABLE = {pa.int64(): pd.Int64Dtype(), pa.uint64(): pd.UInt64Dtype(), pa.bool_(): pd.BooleanDtype()}
NULLABLE |= {pa.float64(): pd.Float64Dtype(), pa.float32(): pd.Float32Dtype(), pa.string(): pd.StringDtype("python")}
LIBRARIES = {
    "pandas": in_pandas,
    "nullable pandas": lambda table: in_pandas(table, types_mapper=NULLABLE.get),
    "pandas on Arrow": lambda table: in_pandas(table, types_mapper=pd.ArrowDtype),
    "polars": pl.from_arrow,
    "lazy polars": lambda table: pl.from_arrow(table).lazy(),
    "Arrow": lambda table: table,
    "Arrow in chunks": lambda table: pa.concat_tables([table[:1], table[1:]]),
    "record batch": lambda table: pa.record_batch([c.combine_chunks() for c in table.columns], table.column_names),
}


@pytest.fixture(params=LIBRARIES)
def read(request):
    """Read columns by way of one library. Those called "id" and "t" are the ids and the stamps."""

    def from_columns(channels=None, **columns):
        table = LIBRARIES[request.param](pa.table(columns))
        return PathBatch.from_table(table, id="id", stamps="t" if "t" in columns else None, channels=channels)

    return from_columns


def listed(arrays):
    return [array.ravel().tolist() for array in arrays]


@pytest.mark.parametrize("order", ["shuffled", "by id", "by stamp", "by both"])
@pytest.mark.parametrize("stamps", ["tied", "distinct", "none"])
def test_paths_come_as_they_first_appear_and_rows_are_sorted_stably(read, order, stamps):
    random = np.random.default_rng(0)
    ids, times = random.integers(-20, 20, 600), random.integers(0, 5, 600) if stamps == "tied" else normal(600)
    keys = {"shuffled": [np.arange(600)], "by id": [-ids], "by stamp": [times], "by both": [times, -ids]}
    ids, times = (column[np.lexsort(keys[order])] for column in (ids, times))
    expected = {}
    for row, id in enumerate(ids.tolist()):
        expected.setdefault(id, []).append(row)
    if stamps == "none":
        batch = read(id=ids, row=np.arange(600))
        assert batch.stamps is None
    else:
        batch = read(id=ids, t=times, row=np.arange(600))
        expected = {id: sorted(rows, key=times.__getitem__) for id, rows in expected.items()}
        assert_identical(batch.stamps, [times[rows] for rows in expected.values()])
    assert (batch.ids.tolist(), listed(batch)) == (list(expected), list(expected.values()))
    assert (batch.channels, batch.origin, batch.shape) == (("row",), None, (40,))


IDS = {
    "strings": pa.array(["b", "", "b", "é", ""]),
    "categories": pa.array(["b", "a", "b", "c", "a"]).dictionary_encode(),
    "integer categories": pa.array([5, 3, 5, 9, 3]).dictionary_encode(),
    "large integers": pa.array([2**64 - k for k in (1, 2, 1, 3, 2)], pa.uint64()),
    "floats": pa.array([0.5, 0.25, 0.5, 1, 0.25]),
    "datetimes": pa.array([2**60 + k for k in (1, 0, 1, 2, 0)], pa.timestamp("ns")),
    "dates": pa.array([date(2024, 1, k) for k in (2, 1, 2, 3, 1)]),
}


@pytest.mark.parametrize("kind", IDS)
def test_ids_of_any_type(read, kind):
    batch = read(id=IDS[kind], x=range(5))
    assert listed(batch) == [[0, 2], [1, 4], [3]]
    expected = IDS[kind].to_numpy(zero_copy_only=False)[[0, 1, 3]]
    np.testing.assert_array_equal(batch.ids.astype(expected.dtype), expected)


def test_categories_that_are_unused_or_differ_between_chunks():
    chunks = pa.chunked_array([pa.array(part).dictionary_encode() for part in (["b", "a"], ["a", "c", "b"])])
    for table in (
        pa.table({"id": chunks, "x": range(5)}),
        pd.DataFrame({"id": pd.Categorical(list("baacb"), list("zabc")), "x": range(5)}),
        pl.DataFrame({"id": pl.Series(list("baacb"), dtype=pl.Enum(list("zabc"))), "x": range(5)}),
    ):
        batch = PathBatch.from_table(table, "id")
        assert (batch.ids.tolist(), listed(batch)) == (["b", "a", "c"], [[0, 4], [1, 2], [3]])


@pytest.mark.parametrize(
    "table",
    [
        pa.table(pl.DataFrame({"id": list("aba"), "x": range(3)})),
        pa.table(pl.DataFrame({"id": pl.Series(list("aba"), dtype=pl.Categorical), "x": range(3)})),
        pa.table({"id": pa.array([b"a" * 16, b"b" * 16, b"a" * 16], pa.uuid()), "x": range(3)}),
        pa.table({"id": [0.0, 1, -0.0], "x": range(3)}),
        pd.DataFrame({"id": [(1, 2), "a", (1, 2)], "x": range(3)}),
        pd.DataFrame({"id": list("aba"), "x": range(3)}).set_index("id", drop=False),
    ],
    ids=["string views", "categories of views", "UUIDs", "signed zeros", "objects", "also the index"],
)
def test_ids_that_only_one_library_has(table):
    assert listed(PathBatch.from_table(table, "id")) == [[0, 2], [1]]


def test_channels_of_any_type_with_nulls(read):
    columns = {
        "float": [1.5, None, 0],
        "single": pa.array([1.5, None, 0], pa.float32()),
        "integer": [2**60 + 1, None, -1],
        "whole": [2**60 + 1, 0, -1],
        "boolean": [True, None, False],
        "flag": [True, False, False],
        "decimal": [Decimal("0.3"), None, Decimal("-0.5")],
        "nothing": [None] * 3,
    }
    batch = read(id=[0] * 3, **columns)
    assert batch.channels == tuple(columns)
    expected = [[np.nan if x is None else float(x) for x in pa.array(c).to_pylist()] for c in columns.values()]
    np.testing.assert_array_equal(batch[0].T, expected, strict=True)
    assert read(["single"], id=[0] * 3, **columns)[0].dtype == np.float32


def test_channels_are_chosen_in_the_order_given(read):
    columns = {"id": [0], "t": [1], "x": [2], "note": ["a"], "yy": [3]}
    assert listed(read(np.array(["yy", "t", "x"]), **columns)) == [[3, 1, 2]]
    assert read("yy", **columns).channels == ("yy",)


def test_pandas_columns_may_be_numbered():
    batch = PathBatch.from_table(pd.DataFrame([[2, 7, 1.5], [1, 7, 2.5]]), id=1, stamps=0)
    assert (batch.channels, listed(batch)) == ((2,), [[2.5, 1.5]])


@pytest.mark.parametrize("kind", [pa.int64(), pa.uint64()])
def test_integer_stamps_keep_every_digit(read, kind):
    batch = read(id=[0] * 3, t=pa.array([2**62 + k for k in (3, 0, 1)], kind), x=[5, 0, 1])
    assert_identical(batch.stamps, [2**62 + np.array([0, 1, 3])])
    assert sigjit.sig(batch, 1, time=True).tolist() == [[5, 3]]


EPOCH = 17 * 10**17


@pytest.mark.parametrize("kind", [pa.int64(), pa.uint64(), pa.decimal128(38)])
@pytest.mark.parametrize("other", [[3, 1, 0, 2], [3.0, 1.0, 0.0, 2.0]])
@pytest.mark.parametrize("lone", [0, None])
def test_integer_channels_keep_every_digit(read, kind, other, lone, request):
    if request.node.callspec.params["read"] == "pandas" and lone is None and pa.types.is_integer(kind):
        lone = 7  # beside a null, plain pandas would round the integers itself
    numbers = pa.array([EPOCH + 101, EPOCH + 1, lone, EPOCH + 8], kind)
    batch = read(id=[0, 0, 1, 0], t=[2, 0, 0, 1], n=numbers, x=other)
    for own in (batch, batch[:1], pickle.loads(pickle.dumps(batch))):
        assert_identical([sigjit.sig(own, 3)[0]], [sigjit.sig([[1, 1], [8, 2], [101, 3]], 3)])
    assert batch[0].dtype.kind in "if"
    np.testing.assert_array_equal(np.concatenate(list(batch))[:, 0].astype(float), [EPOCH] * 3 + [np.float64(lone)])


def test_integer_channels_that_only_one_library_has():
    for table in (
        pd.DataFrame({"id": [0, 0, 1], "n": pd.Series([2**70 + 1, 2**70 + 5, None], dtype=object)}),
        pl.DataFrame({"id": [0, 0, 1], "n": pl.Series([2**70 + 1, 2**70 + 5, None], dtype=pl.Int128)}),
    ):
        assert sigjit.sig(PathBatch.from_table(table, "id"), 1)[0].tolist() == [4]


@pytest.mark.parametrize("seed", range(6))
def test_shuffling_the_rows_changes_no_bit_of_an_ids_features(read, seed):
    random = np.random.default_rng(seed)
    lengths = random.integers(1, 12, 9)
    steps = np.concatenate([np.cumsum(random.integers(1, 999, n)) for n in lengths])
    ticks = EPOCH + np.repeat(random.integers(0, 10**17, 9), lengths) + steps
    columns = {
        "id": np.repeat(random.permutation(9), lengths).astype(str if seed % 2 else int),
        "t": [ticks, steps / 7, ticks.astype("M8[ns]")][seed % 3],
        "x": random.normal(size=len(steps)),
        "n": ticks,
    }

    def features(rows):
        batch = read(**{name: column[rows] for name, column in columns.items()})
        by_id, options = np.argsort(batch.ids), {"time": True, "windows": sigjit.DyadicWindows(1)}
        return [function(batch, 3, **options)[by_id] for function in (sigjit.sig, sigjit.logsig)]

    assert_identical(features(random.permutation(len(steps))), features(slice(None)))


@pytest.mark.parametrize("unit", ["s", "ms", "us", "ns"])
@pytest.mark.parametrize("kind", ["naive", "zoned", "duration"])
def test_times_become_seconds_since_the_earliest(read, unit, kind):
    per_second = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}[unit]
    start = 1_729_989_000 * per_second  # half an hour before London's clocks go back
    ticks = [start + 3600 * per_second, start + 1, start + 2, start]
    dtype = (
        pa.duration(unit) if kind == "duration" else pa.timestamp(unit, "Europe/London" if kind == "zoned" else None)
    )
    batch = read(id=[0, 0, 0, 1], t=pa.array(ticks, dtype), x=range(4))
    assert listed(batch.stamps) == [[1 / per_second, 2 / per_second, 3600], [0]]
    assert batch.origin == (np.timedelta64 if kind == "duration" else np.datetime64)(start, unit)


def test_dates_and_centuries(read):
    for dtype in (pa.date32(), pa.date64()):
        batch = read(id=[0, 0], t=pa.array([date(2024, 3, 1), date(2024, 2, 28)], dtype), x=[0, 1])
        assert (listed(batch.stamps), batch.origin) == ([[0, 2 * 86_400]], np.datetime64("2024-02-28"))
    # The span overflows int64, and float64 cannot tell the last two apart.
    batch = read(id=[0] * 3, t=pa.array([9 * 10**18 + 1, 9 * 10**18, -9 * 10**18], pa.timestamp("ns")), x=range(3))
    assert (listed(batch), listed(batch.stamps)) == ([[2, 1, 0]], [[0, 18e9, 18e9]])


@pytest.mark.parametrize("dtype", [pa.float32(), pa.float64()])
def test_a_messy_table_gives_the_features_of_the_clean_arrays(read, dtype):
    random, lengths = np.random.default_rng(1), [4, 1, 9, 6]
    paths = [normal(n, 2).astype(np.float32).astype(np.float64) for n in lengths]
    paths[3][2, 1] = np.nan
    stamps = [np.cumsum(random.integers(1, 99, n)) / 4 for n in lengths]
    rows = random.permutation(20)
    (x, y), seconds = np.concatenate(paths)[rows].T, np.concatenate(stamps)[rows]
    batch = read(
        id=np.repeat(list("0123"), lengths)[rows],
        t=pa.array([datetime(2024, 5, 1) + timedelta(seconds=s) for s in seconds], pa.timestamp("us", "Asia/Tokyo")),
        x=pa.array(x, dtype),
        y=pa.array(y, dtype, mask=np.isnan(y)),
    )
    for function in (sigjit.sig, sigjit.logsig):
        expected = function(paths, 3, stamps=stamps, time=True)[batch.ids.astype(int)]
        np.testing.assert_array_equal(function(batch, 3, time=True), expected, strict=True)


def test_an_empty_table(read):
    batch = read(id=pa.array([], pa.string()), t=pa.array([], pa.timestamp("us")), x=pa.array([], pa.float64()))
    assert (len(batch), list(batch), batch.stamps, batch.ids.tolist(), batch.origin) == (0, [], [], [], None)
    assert sigjit.sig(batch, 2, time=True).shape == (0, 6)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"id": ["a", "a", None]}, "id column 'id' is null.* in row 2"),
        ({"id": pa.array(["a", None, "a"]).dictionary_encode()}, "id column 'id' is null.* in row 1"),
        ({"id": [1.0, np.nan, 1.0]}, "id column 'id' is .*NaN in row 1"),
        ({"t": [0, None, None]}, "stamps column 't' is null.* in row 1"),
        ({"t": [datetime(2024, 1, 1)] * 2 + [None]}, "stamps column 't' is null.* in row 2"),
        ({"t": [0, 1, np.nan]}, "stamps column 't' is .*NaN.* in row 2"),
        ({"t": [0, -np.inf, 1]}, "stamps column 't' is .*infinite in row 1"),
        ({"t": pa.array([0, 2**63, 1], pa.uint64())}, "stamps column 't' is beyond int64 in row 1"),
        ({"t": ["1", "2", "3"]}, "stamps column 't' holds '1' in row 0.*text"),
        ({"x": ["1", "2", "3"]}, "channel column 'x' holds '1' in row 0.*text"),
        ({"x": [datetime(2024, 1, 1)] * 3}, "channel column 'x' has type Datetime"),
        ({"x": [[1], [2], [3]]}, "channel column 'x'"),
        ({"channels": ["x", "z"]}, r"channels names the column 'z', but the table has only \['id', 't', 'x'\]"),
        ({"channels": ["x", "x"]}, "'x' comes 2 times"),
        ({"channels": []}, "at least one channel"),
    ],
)
def test_errors_name_the_row_or_column(read, changes, message):
    with pytest.raises(InputError, match=message):
        read(**{"id": [0, 0, 1], "t": [0, 1, 2], "x": [1, 2, 3]} | changes)


def test_errors_in_the_arguments():
    table = pd.DataFrame({"id": [0], "x": [1]})
    for arguments, kind, message in [
        ((table, "key"), InputError, "id names the column 'key'"),
        ((table, "id", "t"), InputError, "stamps names the column 't'"),
        ((table, "id", "id"), InputError, "id and stamps must name different columns"),
        ((table, [["id"]]), TypeError, "id must name a column"),
        ((table[["id", "x", "x"]], "id"), InputError, "(?s)different names.*'x'"),
        ((pa.table([[0], [1], [2]], ["id", "x", "x"]), "id"), InputError, "(?s)different names.*'x'"),
        ((pl.DataFrame({"id": [[0]], "x": [1]}), "id"), InputError, "id column 'id' has type List"),
        ((pa.table({"id": pa.array([None], "str").dictionary_encode("encode"), "x": [1]}), "id"), InputError, "null"),
        ((table.to_numpy(), 0), TypeError, "table must be .* ndarray"),
        ((table["x"], "id"), TypeError, "table must be .* Series"),
    ]:
        with pytest.raises(kind, match=message):
            PathBatch.from_table(*arguments)
    with pytest.raises(InputError, match="from_table"):
        PathBatch(table)


def test_the_batch_shares_nothing_with_its_table():
    columns = {"id": np.array([0, 1]), "t": np.array([2, 3]), "x": np.array([4.0, 5.0])}
    table = pa.table(columns)
    batch = PathBatch.from_table(table, "id", "t")
    for column in columns.values():
        column[:] = 9
    assert table.to_pydict() == {"id": [9, 9], "t": [9, 9], "x": [9, 9]}
    assert (batch.ids.tolist(), listed(batch.stamps), listed(batch)) == ([0, 1], [[2], [3]], [[4], [5]])
    assert not any(array.flags.writeable for array in (batch[0], batch.ids, batch.stamps[0]))


def sample():
    seconds = pd.to_datetime([1, 0, 2, 7, 4, 3], unit="s")
    return PathBatch.from_table(pd.DataFrame({"id": list("baabcb"), "t": seconds, "x": range(6)}), "id", "t")


def contents(batch):
    return batch.ids.tolist(), listed(batch), listed(batch.stamps), batch.channels, batch.origin


@pytest.mark.parametrize(
    ("key", "chosen"),
    [
        (slice(1, None), [1, 2]),
        (slice(None, None, -2), [2, 0]),
        ([2, -3, 2], [2, 0, 2]),
        (np.array([1], np.uint8), [1]),
        ([True, False, True], [0, 2]),
        (pd.Series([False, True, True], index=[5, 4, 3]), [1, 2]),
        ((np.array([1, 0]), ...), [1, 0]),
        ([], []),
    ],
)
def test_indexing_gives_a_batch(key, chosen):
    whole = list("bac"), [[0, 5, 3], [1, 2], [4]], [[1, 3, 7], [0, 2], [4]]
    expected = [[part[index] for index in chosen] for part in whole]
    assert contents(sample()[key]) == (*expected, ("x",), np.datetime64(0, "s"))


def test_numpy_takes_whole_paths():
    assert contents(np.take(sample(), [2, 0], axis=0)) == contents(sample()[[2, 0]])
    with pytest.raises(ValueError, match="whole paths"):
        np.take(sample(), [0], axis=1)


def test_an_integer_gives_a_path():
    batch = sample()
    assert_identical([batch[1], batch[np.int32(-2)], batch[1, ...]], [np.array([[1.0], [2.0]])] * 3)
    for key in (3, -4, [0, 3], [True, False], "b", 1.0, True, [[0]], (0, 1), None):
        with pytest.raises(IndexError):
            batch[key]


def test_an_array_never_drops_the_stamps():
    table = pd.DataFrame({"id": [0, 0, 1, 1], "t": [0, 1, 2, 3], "x": [4, 5, 6, 7]})
    assert np.asarray(PathBatch.from_table(table, "id", channels="x")).tolist() == [[[4], [5]], [[6], [7]]]
    with pytest.raises(TypeError, match="lose the stamps"):
        np.asarray(PathBatch.from_table(table, "id", "t"))


def test_a_pickle_refers_to_nothing_but_the_public_class():
    pickled = pickle.dumps(sample(), protocol=3)
    assert [name for code, name, _ in pickletools.genops(pickled) if code.name == "GLOBAL"] == ["sigjit PathBatch"]
    assert contents(pickle.loads(pickled)) == contents(sample())


@pytest.mark.parametrize("kind", IDS)
def test_ids_of_any_type_pickle(kind):
    batch = PathBatch.from_table(pa.table({"id": IDS[kind], "x": range(5)}), "id")
    for part in (batch, batch[:0]):
        copy = pickle.loads(pickle.dumps(part))
        assert_identical([copy.ids, *copy], [part.ids, *part])
        assert copy.stamps is copy.origin is None


def test_the_docstring_example():
    example = doctest.DocTestParser().get_doctest(PathBatch.from_table.__doc__, {"PathBatch": PathBatch}, "", None, 0)
    assert doctest.DocTestRunner().run(example) == (0, 4)


def test_narwhals_is_needed_only_to_read_a_table():
    program = "import sys; sys.modules['narwhals'] = None; import sigjit; sigjit.PathBatch.from_table(None, 'id')"
    result = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=False)
    assert result.stderr.endswith('ModuleNotFoundError: reading a table needs Narwhals: pip install "sigjit[tables]"\n')


def test_a_fork_waits_only_for_the_first_table_of_a_kind(monkeypatch):
    """Arrow holds a lock of its own while it sets up a function, and a child that met it would hang."""
    from sigjit._base import forks
    from sigjit._paths import path_batch
    from sigjit._paths.tables import rows as tables

    read, held = tables.read_table, []
    monkeypatch.setattr(path_batch, "_TYPES_READ", set())
    monkeypatch.setattr(tables, "read_table", lambda *given: held.append(forks.lock._is_owned()) or read(*given))
    for _ in range(2):
        PathBatch.from_table(pd.DataFrame({"id": ["a", "b"], "x": [0.0, 1]}), id="id")
    assert held == [True, False]


def test_stamps_are_listed_once_and_cannot_be_changed():
    batch = PathBatch.from_table(pl.DataFrame({"id": [1, 1, 2], "t": [0, 1, 5], "x": [0.0] * 3}), id="id", stamps="t")
    assert batch.stamps is batch.stamps and [list(stamps) for stamps in batch.stamps] == [[0, 1], [5]]
    with pytest.raises(TypeError, match=r"list\(batch.stamps\)"):
        batch.stamps[0] = None
    assert type(pickle.loads(pickle.dumps(batch.stamps))) is list


@pytest.mark.parametrize("make", [pl.DataFrame, pd.DataFrame, pa.table])
def test_one_long_id_does_not_lengthen_the_others(make):
    ids = ["x" * 2000, *map(str, range(1000))]
    found = PathBatch.from_table(make({"id": ids, "x": np.zeros(len(ids))}), id="id").ids
    assert found.tolist() == ids and found.nbytes <= 8 * len(ids)
