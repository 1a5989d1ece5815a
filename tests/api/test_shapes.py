"""Shapes, dtypes and ownership of results, for every function and at the edges."""

import warnings

import numpy as np
import pytest
from support import (
    ARRAY_ARGUMENTS,
    BATCHED_FUNCTIONS,
    FUNCTIONS,
    arguments,
    array_parameters,
    assert_all_close,
    assert_close,
    assert_identical,
    call,
    normal,
    trailing_shapes,
)

import sigjit


@pytest.mark.parametrize("batch", [(), (1,), (3,), (2, 3), (2, 1, 2), (0,), (2, 0)], ids=str)
@pytest.mark.parametrize("name", BATCHED_FUNCTIONS)
def test_a_batch_is_its_members_one_by_one(name, batch):
    values = arguments(sigjit, name, batch)
    results = call(sigjit, name, values)
    assert [result.shape for result in results] == [batch + end for end in trailing_shapes(name, 4, 2, 3)[1]]
    for index in np.ndindex(batch):
        member = {parameter: values[parameter][index] for parameter in array_parameters(name)}
        assert_all_close([result[index] for result in results], call(sigjit, name, values, **member))


@pytest.mark.parametrize("m", [1, 3])
@pytest.mark.parametrize("name", FUNCTIONS)
def test_results_are_new_float64_arrays_and_inputs_are_unchanged(name, m):
    values = arguments(sigjit, name, m=m)
    inputs = [values[parameter] for parameter in array_parameters(name)]
    copies = [array.copy() for array in inputs]
    results = call(sigjit, name, values) + call(sigjit, name, values)
    assert_identical(inputs, copies)
    for index, result in enumerate(results):
        assert type(result) is np.ndarray
        assert result.dtype == np.float64
        assert result.flags.c_contiguous and result.flags.writeable
        assert not any(np.shares_memory(result, other) for other in (*inputs, *results[:index]))


@pytest.mark.parametrize("batch", [(), (3,), (0,)], ids=str)
def test_formats_keep_the_batch_axes(batch):
    paths = normal(*batch, 5, 2)
    levels, prefixes = sigjit.sig(paths, 3, 1), sigjit.sig(paths, 3, 2)
    assert [level.shape for level in levels] == [(*batch, 2), (*batch, 4), (*batch, 8)]
    assert prefixes.shape == (*batch, 4, 14)
    assert all(result.flags.c_contiguous and result.flags.writeable for result in (*levels, prefixes))


@pytest.mark.parametrize("name", FUNCTIONS)
def test_keywords_mean_the_same_as_positions(name):
    values = arguments(sigjit, name)
    result = getattr(sigjit, name)(**values)
    assert_identical(result if isinstance(result, tuple) else (result,), call(sigjit, name, values))


def test_optional_and_scalar_keywords():
    path, g, sigs = normal(4, 2), normal(6), normal(6, seed=1)
    s, r = sigjit.prepare(d=2, m=2, methods="S"), sigjit.rotinv2dprepare(m=2, type="a")
    assert sigjit.sig(path, 2, format=2).shape == (3, 6)
    assert sigjit.logsig(path, s, methods="X").shape == (6,)
    assert sigjit.logsigbackprop(g, path, s, methods="X").shape == (4, 2)
    assert sigjit.sigjoin(sigs, [1], 2, fixedLast=1).shape == (6,)
    assert len(sigjit.sigjoinbackprop(g, sigs, [1], 2, fixedLast=1)) == 3
    assert (sigjit.siglength(d=2, m=2), sigjit.logsiglength(d=2, m=2)) == (6, 3)
    assert sigjit.sigmultcount(path=path, m=1) == 0
    assert (sigjit.basis(s=s), sigjit.info(s=s)["level"]) == (("1", "2", "[1,2]"), 2)
    assert (sigjit.rotinv2dlength(r=r), len(sigjit.rotinv2dcoeffs(r=r))) == (2, 1)


def test_fixed_last_channel_of_an_empty_batch():
    by_sigs, by_segs, by_last = sigjit.sigjoinbackprop(np.ones((0, 6)), np.ones((0, 6)), np.ones((0, 1)), 2, 1)
    assert (by_sigs.shape, by_segs.shape, by_last, type(by_last)) == ((0, 6), (0, 1), 0.0, float)


@pytest.mark.parametrize("name", [name for name, parameter in ARRAY_ARGUMENTS if parameter == "path"])
def test_one_point_gives_zeros(name):
    results = call(sigjit, name, arguments(sigjit, name, n=1))
    assert_identical(results, [np.zeros(shape) for shape in trailing_shapes(name, 1, 2, 3)[1]])


@pytest.mark.parametrize("method", "COSAX")
def test_one_point_by_every_method(method):
    result = sigjit.logsig(normal(3, 1, 2), sigjit.prepare(2, 2, method), method)
    assert_close(result, np.zeros((3, 6 if method == "X" else 3)))


def test_one_point_has_no_prefixes():
    assert sigjit.sig(normal(1, 2), 2, 2).shape == (0, 6)
    assert sigjit.sig(normal(3, 1, 2), 2, 2).shape == (3, 0, 6)


@pytest.mark.parametrize("method", "COSAX")
def test_level_one_is_the_displacement(method):
    path = normal(9, 2)
    assert_close(sigjit.logsig(path, sigjit.prepare(2, 1, method), method), path[-1] - path[0])


@pytest.mark.parametrize("poison", [np.nan, np.inf])
@pytest.mark.parametrize(("name", "parameter"), [case for case in ARRAY_ARGUMENTS if case[0] != "sigjacobian"])
def test_nan_and_inf_stay_in_their_own_path(name, parameter, poison):
    values = arguments(sigjit, name, (11,))
    clean = call(sigjit, name, values)
    values[parameter][4] = poison
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        results = call(sigjit, name, values)
    assert not all(np.isfinite(result[4]).all() for result in results)
    assert_identical([np.delete(x, 4, axis=0) for x in results], [np.delete(x, 4, axis=0) for x in clean])


@pytest.mark.parametrize("method", "COSAX")
def test_nan_stays_in_its_own_path_by_every_method(method):
    paths = normal(11, 4, 2)
    paths[4, 1, 0] = np.nan
    result = sigjit.logsig(paths, sigjit.prepare(2, 2, method), method)
    assert np.isnan(result).any(axis=1).tolist() == [index == 4 for index in range(11)]
