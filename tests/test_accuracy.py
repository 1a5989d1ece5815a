"""Every term is right, on paths like users' own."""

import numpy as np

import sigjit


def test_a_price_series_with_time_and_a_basepoint():
    prices = 60000 + np.random.default_rng(0).normal(size=(256, 40, 1)).cumsum(1)
    term = sigjit.sig(prices, 5, time=True, basepoint=True)[0, 46]
    np.testing.assert_allclose(term, 2.458012370010285, rtol=1e-12)
