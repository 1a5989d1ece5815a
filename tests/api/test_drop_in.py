"""The top-level module iisignature: sigjit's numbers, with iisignature's dtypes and version."""

import warnings

import numpy as np
import pytest
from support import CORNER, FLOAT32_FUNCTIONS, FUNCTIONS, arguments, assert_identical, call, normal, refused

import sigjit


def test_version(drop_in):
    assert drop_in.version() == drop_in.__version__ == "0.24"
    assert sigjit.version() == sigjit.__version__ != "0.24"


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("name", FUNCTIONS)
def test_results_are_rounded_exactly_where_iisignature_rounds(drop_in, name, dtype):
    values = arguments(sigjit, name)
    values |= {key: value.astype(dtype) for key, value in values.items() if isinstance(value, np.ndarray)}
    rounded = np.float32 if name in FLOAT32_FUNCTIONS else np.float64
    results = call(drop_in, name, values)
    assert_identical(results, [result.astype(rounded) for result in call(sigjit, name, values)])
    assert all(result.flags.c_contiguous and result.flags.writeable for result in results)
    by_keyword = getattr(drop_in, name)(**values)
    assert_identical(by_keyword if isinstance(by_keyword, tuple) else [by_keyword], results)


def test_the_fixed_last_gradient_is_a_python_float(drop_in):
    values = normal(3, 6), normal(3, 6, seed=1), normal(3, 1), 2, 0.5
    by_sigs, by_segs, by_last = drop_in.sigjoinbackprop(*values)
    assert (by_sigs.dtype, by_segs.dtype, type(by_last)) == (np.float32, np.float32, float)
    assert by_last == pytest.approx(sigjit.sigjoinbackprop(*values)[2], rel=2**-23)


def test_rounding_overflows_and_underflows_silently(drop_in):
    with warnings.catch_warnings(), np.errstate(all="raise"):
        warnings.simplefilter("error")
        result = drop_in.sigscale([1e300, -1e300, 1e-300], [1, 1, 1], 1)
    assert result.tolist() == [np.inf, -np.inf, 0]


def test_functions_without_array_results(drop_in):
    s, r = drop_in.prepare(2, 2, "S"), drop_in.rotinv2dprepare(2, "a")
    assert (s, r) == (sigjit.prepare(2, 2, "S"), sigjit.rotinv2dprepare(2, "a"))
    assert (drop_in.siglength(2, 3), drop_in.logsiglength(2, 3), drop_in.sigmultcount(CORNER, 3)) == (
        14,
        5,
        68,
    )
    assert (drop_in.basis(s), drop_in.info(s), drop_in.rotinv2dlength(r)) == (
        sigjit.basis(s),
        sigjit.info(s),
        2,
    )


def test_other_formats_and_coefficients_stay_float64(drop_in):
    coefficients = drop_in.rotinv2dcoeffs(drop_in.rotinv2dprepare(4, "s"))
    results = *drop_in.sig(CORNER, 2, 1), drop_in.sig(CORNER, 2, 2), *coefficients
    assert [result.dtype for result in results] == [np.float64] * 5


def test_errors_pass_through(drop_in):
    with refused("g"):
        drop_in.sigbackprop(np.ones(5), CORNER, 2)


@pytest.mark.parametrize("shape", [(), (1,), (1, 1)])
def test_fixed_last_may_be_an_array_of_one_element(drop_in, shape):
    arguments = np.ones(6), [2.0], 2
    assert drop_in.sigjoin(*arguments, np.full(shape, 3.0)).tolist() == drop_in.sigjoin(*arguments, 3.0).tolist()
    gradients = [drop_in.sigjoinbackprop(np.ones(6), *arguments, last) for last in (np.full(shape, 3.0), 3.0)]
    assert gradients[0][2] == gradients[1][2]


def test_chained_joins_keep_their_digits_in_float64(drop_in):
    signature = np.zeros(6)
    for step in np.diff([[0, 0], [1000.1, 0], [0.001, 0]], axis=0):
        signature = drop_in.sigjoin(signature, step, 2, dtype=np.float64)
    assert signature[2] == pytest.approx(5e-7, abs=1e-9)
