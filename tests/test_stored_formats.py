"""What was pickled by any release opens in this one. The samples are never regenerated."""

import pickle
from pathlib import Path

import pytest
from support import CORNER, CORNER_SIGNATURE, assert_close

import sigjit

DATA = Path(__file__).parent / "data"


def test_prepared_format_1():
    s = pickle.loads((DATA / "prepared_format_1.pickle").read_bytes())
    assert s == sigjit.prepare(2, 3, "OH2")
    assert_close(sigjit.logsig(CORNER, s), [1, 1, 1 / 2, 1 / 12, -1 / 12])
    assert_close(sigjit.logsigtosig(sigjit.logsig(CORNER, s), s)[:6], CORNER_SIGNATURE)


def test_rotation_invariants_format_1():
    r = pickle.loads((DATA / "rotation_invariants_format_1.pickle").read_bytes())
    assert r == sigjit.rotinv2dprepare(4, "a")
    assert_close(sigjit.rotinv2d(CORNER, r)[:2], [1, -1])


@pytest.mark.parametrize("stored", [sigjit.prepare(2, 2), sigjit.rotinv2dprepare(2, "a")], ids=repr)
def test_a_later_format_is_refused_and_no_private_name_is_stored(stored):
    assert b"sigjit._" not in pickle.dumps(stored)
    with pytest.raises(ValueError, match=r"format 99.*upgrade"):
        object.__new__(type(stored)).__setstate__(stored.__getstate__() | {"format": 99})
