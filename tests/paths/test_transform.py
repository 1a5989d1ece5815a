"""A transform is applied by the packer to steps, and by `transformed` to points. They agree, and so do its counts."""

from itertools import product

import numpy as np
import pytest
from support import assert_close, normal

import sigjit
from sigjit._base.arrays import split_rows
from sigjit._paths.loading import read_paths
from sigjit._paths.transform import KERNEL_OPTIONS, Transform
from sigjit._paths.transformed import pulled_back, transformed

PATHS = [normal(n, 2, seed=n) + 3 for n in (5, 1, 2, 7)]
STAMPS = [10 + np.abs(normal(len(path), seed=1)).cumsum() for path in PATHS]


@pytest.mark.parametrize("stamps", [None, STAMPS], ids=["unstamped", "stamped"])
@pytest.mark.parametrize("flags", list(product([False, True], repeat=len(KERNEL_OPTIONS))), ids=str)
def test_the_two_ways_agree_in_values_and_in_gradients(flags, stamps):
    transform, paths = Transform(*flags), read_paths(PATHS, stamps=stamps)
    options = dict(zip(KERNEL_OPTIONS, flags, strict=True), stamps=stamps)
    points, steps = transformed(paths, transform), transform.steps(paths.lengths)
    assert points.shape == (sum(steps + 1), transform.dimension(2)) and transform.channels(points.shape[1]) == 2
    assert len(transform.names("xy")) == len(transform.letters([2, 3], 1)) == points.shape[1]
    assert list(map(len, sigjit.sig(PATHS, 1, 2, **options))) == steps.tolist()

    written_out = split_rows(points, steps + 1)
    assert_close(expected := sigjit.sig(written_out, 3), sigjit.sig(PATHS, 3, **options))
    bar = np.vstack(sigjit.sigbackprop(g := normal(*expected.shape), written_out, 3))
    assert_close(pulled_back(bar, paths.lengths, transform), np.vstack(sigjit.sigbackprop(g, PATHS, 3, **options)))
