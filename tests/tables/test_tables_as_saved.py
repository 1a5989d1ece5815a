"""A table as people really have it gives the batch of a clean one, or an error that names the cause."""

import datetime
import io
import pickle

import numpy as np
import pytest
from support import assert_identical

import sigjit
from sigjit import Events, InputError, PathBatch

pytestmark = pytest.mark.extras
pd, pl, pa = (pytest.importorskip(name) for name in ("pandas", "polars", "pyarrow"))
csv = pytest.importorskip("pyarrow.csv")
pytest.importorskip("narwhals")

HOUR = np.timedelta64(1, "h")


def arrow_text(text):
    options = csv.ConvertOptions(column_types={"t": pa.string()} if "-" in text else {})
    return csv.read_csv(io.BytesIO(text.encode()), convert_options=options)


READERS = {
    "pandas": lambda text: pd.read_csv(io.StringIO(text)),
    "polars": lambda text: pl.read_csv(text.encode()),
    "lazy": lambda text: pl.read_csv(text.encode()).lazy(),
    "arrow": arrow_text,
}


@pytest.fixture(params=READERS)
def read(request):
    return READERS[request.param]


def contents(batch):
    stamps = batch.stamps and [own.tolist() for own in batch.stamps]
    return batch.ids.tolist(), stamps, [np.nan_to_num(path, nan=-1).tolist() for path in batch]


def dated(*cells):
    return "id,t,x\n" + "".join(f"a,{cell},{index}\n" for index, cell in enumerate(cells))


@pytest.mark.parametrize(
    ("cells", "hours"),
    [
        (("2024-03-31", "2024-04-01"), 24),
        (("2024-03-31 01:00", "2024-03-31 03:00"), 2),
        (("2024-03-31T01:00:00", "2024-03-31T03:30:00.000"), 2.5),
        (("2024-03-31T01:00:00+01:00", "2024-03-31T03:00:00+02:00"), 1),
        (("2024-03-31T01:00:00Z", " 2024-03-31T04:00:00Z "), 3),
    ],
)
def test_iso_text(read, cells, hours):
    batch = PathBatch.from_table(read(dated(*cells)), "id", "t", unit=HOUR)
    assert batch.stamps[0].tolist() == [0, hours] and batch.unit == HOUR
    is_zoned, start = len(cells[0]) > 19, datetime.datetime(2024, 1, 1)
    assert sigjit.windows_between(batch, start.replace(tzinfo=datetime.UTC if is_zoned else None), 1e9).tolist() == [
        [[0, 2]]
    ]
    with pytest.raises(InputError, match="naive"):
        sigjit.windows_between(batch, start.replace(tzinfo=None if is_zoned else datetime.UTC), 1e9)


def test_nanoseconds_and_other_spellings(read):
    batch = PathBatch.from_table(
        read(dated("2024-01-01T00:00:00.000000001", "2024-01-01T00:00:00.000000251")), "id", "t"
    )
    assert batch.stamps[0].tolist() == [0, 250e-9]
    for cells in (("2024/01/30", "2024/02/01"), ("30 Jan 2024", "1 February 2024")):
        assert PathBatch.from_table(READERS["pandas"](dated(*cells)), "id", "t").stamps[0].tolist() == [0, 172_800]


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (("01/02/2024", "13/02/2024"), "'01/02/2024' in row 0.*swapped.*format"),
        (("2024-02-01", "1.3.2024 10:00"), "'1.3.2024 10:00' in row 1.*swapped"),
        (("10:00 12/03/2024", "10:00 13/03/2024"), "row 0.*swapped"),
        (("2024-03-31 01:30 UTC+01:00", "2024-03-31 03:30 UTC+02:00"), "row 0.*no one meaning"),
        (("Sun Mar 31 2024 01:30:00 GMT+0100 (CET)",) * 2, "row 0.*no one meaning"),
        (("2024-03-31 01:30 CET", "2024-03-31 03:30 CEST"), "row 0.*no one meaning"),
        (("2024-02-01", "2024-02-31"), "2024-02-31"),
        (("2024-02-01", "soon"), "'soon' in row 1"),
        (("2024-02-01T10:00Z", "2024-02-01T11:00"), "row 1.*no offset"),
        (("17", "?"), r"'\?' in row 1"),
    ],
)
def test_text_that_is_no_date_is_shown(read, cells, message):
    with pytest.raises(InputError, match=f"'t'.*{message}"):
        PathBatch.from_table(read(dated(*cells)), "id", "t")


def test_other_types_of_stamps():
    zoned = pd.to_datetime(["2024-03-31 00:00", "2024-03-31 02:00"], utc=True).tz_convert("dateutil/Europe/London")
    offsets = [datetime.datetime.fromisoformat(f"2024-03-31T0{hour}:00+0{hour // 2}:00") for hour in (1, 4)]
    times = [datetime.time(9, 30), datetime.time(10, 30)]
    for library, stamps, hours in [
        (pd.DataFrame, pd.period_range("2024-02", periods=2, freq="M"), 29 * 24),
        (pd.DataFrame, zoned, 2),
        (pd.DataFrame, offsets, 1),
        (pd.DataFrame, pd.Categorical(["2024-01-01", "2024-01-02"]), 24),
        *((library, times, 1) for library in (pd.DataFrame, pl.DataFrame, pa.table)),
    ]:
        assert PathBatch.from_table(library({"t": stamps, "x": [1, 2]}), stamps="t", unit=HOUR).stamps[0][1] == hours


def test_other_types_of_ids():
    for table, ids in [
        (pa.table({"id": pa.array([b"b", b"a", b"b"], pa.binary_view()), "x": [1, 2, 3]}), [b"b", b"a"]),
        (pl.DataFrame({"id": pl.Series([2**100, 1, 2**100], dtype=pl.Int128), "x": [1, 2, 3]}), [2**100, 1]),
    ]:
        assert contents(PathBatch.from_table(table, "id")) == (ids, None, [[[1], [3]], [[2]]])


def test_units():
    table = pd.DataFrame({"t": pd.to_datetime(["2024-01-01", "2024-01-04"]).as_unit("s"), "x": [0, 6]})
    for unit, length in [
        (pd.Timedelta("1D"), 3),
        (datetime.timedelta(days=2), 1.5),
        (np.timedelta64(1, "ms"), 259_200_000),
    ]:
        batch = pickle.loads(pickle.dumps(PathBatch.from_table(table, stamps="t", unit=unit)))
        assert batch.unit == unit and sigjit.sig(batch, 1, time=True).tolist() == [[6, length]]
        assert sigjit.sig(batch, 1, intervals=[(0, length / 2)]).tolist() == [[[3]]]
        assert sigjit.sig(batch, 1, windows=sigjit.SpanWindows(length, False)).tolist() == [[[0], [0]]]
    with pytest.raises(InputError, match="one unit"):
        sigjit.SignatureKernel(time=True)(batch, PathBatch.from_table(table, stamps="t"))
    with pytest.raises(InputError, match="unit goes with"):
        PathBatch.from_table(table.assign(t=[1, 2]), stamps="t", unit=HOUR)
    with pytest.raises(TypeError, match="duration"):
        PathBatch.from_table(table, stamps="t", unit="D")


def test_several_ids_or_none(read):
    table = read("site,id,t,x\nu,1,5,1\nv,1,0,2\nu,2,0,3\nu,1,4,4\n")
    expected = [("u", 1), ("v", 1), ("u", 2)], [[4, 5], [0], [0]], [[[4], [1]], [[2]], [[3]]]
    assert contents(pickle.loads(pickle.dumps(PathBatch.from_table(table, ["site", "id"], "t")))) == expected
    assert contents(PathBatch.from_table(table, stamps="t", channels=["x"])) == (
        [0],
        [[0, 0, 4, 5]],
        [[[2], [3], [4], [1]]],
    )


def test_levels_of_the_index():
    table = pd.DataFrame({"id": [7, 7, 3], "t": [2, 1, 0], "x": [1, 2, 3]})
    expected = contents(PathBatch.from_table(table, "id", "t"))
    for levels in ("id", "t", ["id", "t"]):
        assert contents(PathBatch.from_table(table.set_index(levels), "id", "t")) == expected
    with pytest.raises(InputError, match="rename_axis"):
        PathBatch.from_table(pd.DataFrame({"x": [1]}, pd.to_datetime(["2024-01-01"])), stamps="t")


def test_empty_rows_and_letter_case(read):
    clean = PathBatch.from_table(read("id,t,x\na,2024-01-01,1\nb,2024-01-03,\na,2024-01-02,3\n"), "id", "t", ["x"])
    messy = PathBatch.from_table(
        read("ID, T ,X\n,,\na,2024-01-01,1\n,,\nb,2024-01-03,\na,2024-01-02,3\n,,\n"), "id", "t", ["x"]
    )
    assert contents(messy) == contents(clean) and messy.channels == ("x",)
    with pytest.raises(InputError, match="'id' is null or NaN in row 2"):
        PathBatch.from_table(read("id,x,note\n1,1,\n,,\n,,hello\n"), "id", channels=["x"])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("id,x\n1,1\n,\n1,?\n", r"column 'x' holds '\?' in row 2"),
        ('id,x\n1,"1,5"\n', "'1,5' in row 0.*decimals"),
        ("id,x,\n1,1,\n1,2,\n", "no name.*row 0.*comma"),
        ("id;x\n1;1\n", "separator"),
        ("id,name,value\n1,pulse,70\n", "'pulse' in row 0.*variable=.*value="),
    ],
)
def test_errors_name_the_cause(read, text, message):
    with pytest.raises(InputError, match=message):
        PathBatch.from_table(read(text), "id")


STACKED = "id,t,name,value\na,2,y,1\nb,0,x,2\na,1,y,3\na,2,x,4\na,2,y,5\na,2,y,6\na,2,x,\n"


def test_a_stacked_table(read):
    batch = PathBatch.from_table(read(STACKED), "id", "t", variable="name", value="value")
    points = [[[-1, 3], [4, 1], [-1, 5], [-1, 6]], [[2, -1]]]
    assert batch.channels == ("x", "y") and contents(batch) == (["a", "b"], [[1, 2, 2, 2], [0]], points)
    chosen = PathBatch.from_table(read(STACKED), "id", "t", ["z", "Y"], variable="name", value="value")
    assert contents(chosen)[2] == [[[-1, 3], [-1, 1], [-1, 5], [-1, 6]], [[-1, -1]]]
    with pytest.raises(InputError, match="both 'x' and 'X'"):
        PathBatch.from_table(read(STACKED + "a,3,X,1\n"), "id", "t", variable="name", value="value")
    with pytest.raises(InputError, match="go together"):
        PathBatch.from_table(read(STACKED), "id", "t", variable="name")


def test_a_repeated_variable_starts_a_point_however_long_the_run():
    names, expected = np.random.default_rng(0).integers(0, 4, 500), []
    for row, name in enumerate(names):
        expected += [[-1] * 4] * (not expected or expected[-1][name] >= 0)
        expected[-1][name] = row
    table = pd.DataFrame({"name": names, "value": 17 * 10**17 + np.arange(500)})
    assert contents(PathBatch.from_table(table.assign(value=range(500)), variable="name", value="value"))[2] == [
        expected
    ]
    assert sigjit.sig(PathBatch.from_table(table.assign(name=0), variable="name", value="value"), 1).tolist() == [[499]]


def test_a_log_of_events(read):
    table = read("id,t,page,spent\na,2024-01-02,pay,5\n,,,\nb,2024-01-01,home,1\na,2024-01-01,home,2\n")
    events = Events.from_table(table, "id", "t", token="page", amount="spent", unit=24 * HOUR)
    direct = Events([["home", "pay"], ["home"]], amounts=[[2, 5], [1]], stamps=[[0, 1], [0]])
    assert (events.ids.tolist(), events.vocabulary) == (["a", "b"], ("home", "pay"))
    assert_identical([sigjit.sig(events, 3, time=True)], [sigjit.sig(direct, 3, time=True)])
    with pytest.raises(InputError, match=r"'page' in row 0.*id a.*'pay'.*outside"):
        Events.from_table(table, "id", token="page", vocabulary=["home"])
    with pytest.raises(InputError, match=r"'spent' is nan, for id b, in row 1"):
        Events.from_table(read("id,page,spent\na,x,1\nb,x,\n"), "id", token="page", amount="spent")


def test_a_column_of_lists_is_a_batch():
    paths = [[[0.0, 0], [1, 2]], [[1, 1], [2, 5], [3, 3]]]
    for column in (pa.array(paths), pa.chunked_array([paths]), pl.Series(paths)):
        assert_identical([sigjit.sig(column, 2)], [sigjit.sig(paths, 2)])


def test_a_title_and_old_line_ends_are_named_as_causes():
    with pytest.raises(InputError, match="above its header"):
        sigjit.PathBatch.from_table(
            pytest.importorskip("pandas").read_csv(io.StringIO("Report,,\nid,t,x\n1,2,3")), "id"
        )
    with pytest.raises(InputError, match="eol_char"):
        sigjit.PathBatch.from_table(pytest.importorskip("polars").read_csv(b"id,t,x\ra,2,3\r"), "id")
