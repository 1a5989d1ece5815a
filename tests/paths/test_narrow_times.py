"""Stamps and bounds in float32 or less are refused where their dtype is too coarse for the path's steps."""

import numpy as np
import pytest

import sigjit
from sigjit import InputError, windows_between

JULIAN = 2460000.5 + np.array([0, 1, 3]) / 24
EPOCH = 1_700_000_000 + np.array([0, 60, 300])


def duration(stamps, **options):
    shape = np.shape(stamps)
    return sigjit.sig(np.zeros((*shape, 1)), 1, time=True, stamps=stamps, **options)[..., 1]


@pytest.fixture(params=["float32", "float16", pytest.param("bfloat16", marks=pytest.mark.extras)])
def dtype(request):
    return pytest.importorskip("ml_dtypes").bfloat16 if request.param == "bfloat16" else np.dtype(request.param).type


def whole_numbers_end(dtype):
    return 2 / float(np.spacing(dtype(1)))


@pytest.mark.parametrize("stamps", [JULIAN, EPOCH, -JULIAN[::-1], [1e6, 1e6, 1e6 + 1], [1e6, 1e6 + 0.5, 1e6 + 2]])
def test_coarse_stamps_are_refused_unless_they_are_float64(stamps):
    assert duration(np.float64(stamps)) == stamps[-1] - stamps[0]
    for narrow in (np.float32(stamps), list(np.float32(stamps))):
        for call in (duration, lambda stamps: windows_between(stamps, 0, 1)):
            with pytest.raises(InputError, match=r"stamps came in float32.*mean step.*float64"):
                call(narrow)


def test_the_limit_is_a_hundredth_of_the_mean_step():
    start = 2.0**16 + 0.5  # where the spacing is 1/128
    assert duration(np.float32([start, start, start + 202 / 128])) == 202 / 128
    with pytest.raises(InputError, match="float32"):
        duration(np.float32([start, start, start + 198 / 128]))


def test_counts_lone_points_and_equal_stamps_near_zero_pass(dtype):
    end = whole_numbers_end(dtype)
    assert duration(np.array([end - 4, end - 3, end - 1], dtype)) == 3
    assert duration(np.array([60_000], dtype)) == 0
    assert duration(np.array([0, 0, 0], dtype)) == duration(np.array([0.1, 0.1], dtype)) == 0
    for stamps in ([end, end + 2, end + 4], [end / 2, end / 2]):
        with pytest.raises(InputError, match=f"came in {dtype.__name__}"):
            duration(np.array(stamps, dtype))


def test_each_path_is_judged_by_its_own_stamps_and_dtype():
    fine, paths = np.float32([0, 0.5]), [np.zeros((2, 1)), np.zeros((3, 1))]
    assert sigjit.sig(paths, 1, time=True, stamps=[fine, np.float64([1e6, 1e6, 1e6 + 0.5])])[:, 1].tolist() == [0.5] * 2
    with pytest.raises(InputError, match=r"stamps\[1\] came in float32"):
        sigjit.sig(paths, 1, stamps=[np.float64(fine), np.float32(JULIAN)])
    with pytest.raises(InputError, match=r"stamps\[0, 1\] came in float32"):
        duration(np.float32([[[0, 1, 2], JULIAN]]))
    assert duration(np.float32([[0, 0.5, np.nan], JULIAN]), lengths=[2, 1]).tolist() == [0.5, 0]
    with pytest.raises(InputError, match="stamps came in float32"):
        sigjit.sig(np.zeros((2, 3, 1)), 1, stamps=np.float32([1e6, 1e6 + 0.5, 2e6]), lengths=[3, 2])


@pytest.mark.parametrize("stamps", [EPOCH, np.float64(EPOCH), JULIAN])
def test_coarse_bounds_are_refused(stamps):
    path, bounds = np.zeros((3, 1)), np.float32(stamps[1:])
    with pytest.raises(InputError, match=r"intervals\[0\] came in float32"):
        sigjit.sig(path, 1, stamps=stamps, intervals=bounds[None])
    with pytest.raises(InputError, match=r"intervals\[1\]\[0\] came in float32"):
        sigjit.sig([path, path], 1, stamps=stamps, intervals=[np.zeros((2, 2)), bounds[None]])
    with pytest.raises(InputError, match=r"stops\[0\] came in float32"):
        windows_between(stamps, 0, bounds)
    with pytest.raises(InputError, match=r"starts\[1\]\[0\] came in float32"):
        windows_between([stamps, stamps], [[0], bounds], np.inf)


def test_bounds_that_are_fine_whole_or_far_from_the_path_pass(dtype):
    end = whole_numbers_end(dtype)
    intervals = np.array([(end - 4, end - 1), (-np.inf, np.inf), (0.5, 2 * end)], dtype)
    assert duration(end - np.arange(9.0, 0, -1), intervals=intervals).tolist() == [3, 8, 8]
    assert duration(np.arange(3), intervals=np.array([(0.25, 1.5)], dtype)).tolist() == [1.25]
    with pytest.raises(InputError, match="intervals"):
        duration(end + np.arange(9), intervals=np.array([(end, end + 4)], dtype))


@pytest.mark.extras
@pytest.mark.parametrize("library", ["pandas", "polars"])
def test_the_stamps_of_a_table(library):
    def read(stamps):
        table = pytest.importorskip(library).DataFrame({"id": list("abbb"), "t": stamps, "x": range(4)})
        return sigjit.PathBatch.from_table(table, "id", "t")

    assert read(np.float32([JULIAN[0], 0.5, 0, 1])).stamps[1].tolist() == [0, 0.5, 1]
    with pytest.raises(InputError, match="column 't' of id b came in float32"):
        read(np.float32([0, *JULIAN]))
    ticks = read(np.array([0, 100, 200, 300], "m8[ms]"))
    assert windows_between(ticks, 0, np.float32([0.1, 0.2, 0.3]))[1, :, 1].tolist() == [1, 2, 3]
    with pytest.raises(InputError, match=r"stops\[0\] came in float32"):
        windows_between(read(np.array([0, 10**9, 10**9 + 100, 10**9 + 200], "m8[ms]")), 0, np.float32([1e6 + 0.1]))
