"""The order and spelling of the Lyndon and standard Hall bases."""

import pytest
import reference

import sigjit

PUBLISHED = {
    (2, 5, ""): """1 2 [1,2] [1,[1,2]] [[1,2],2] [1,[1,[1,2]]] [1,[[1,2],2]] [[[1,2],2],2] [1,[1,[1,[1,2]]]]
        [1,[1,[[1,2],2]]] [[1,[1,2]],[1,2]] [1,[[[1,2],2],2]] [[1,2],[[1,2],2]] [[[[1,2],2],2],2]""",
    (2, 5, "H"): """1 2 [1,2] [1,[1,2]] [2,[1,2]] [1,[1,[1,2]]] [2,[1,[1,2]]] [2,[2,[1,2]]] [1,[1,[1,[1,2]]]]
        [2,[1,[1,[1,2]]]] [2,[2,[1,[1,2]]]] [2,[2,[2,[1,2]]]] [[1,2],[1,[1,2]]] [[1,2],[2,[1,2]]]""",
    (3, 3, ""): """1 2 3 [1,2] [1,3] [2,3]
        [1,[1,2]] [1,[1,3]] [[1,2],2] [1,[2,3]] [[1,3],2] [[1,3],3] [2,[2,3]] [[2,3],3]""",
    (3, 3, "H"): """1 2 3 [1,2] [1,3] [2,3]
        [1,[1,2]] [1,[1,3]] [2,[1,2]] [2,[1,3]] [2,[2,3]] [3,[1,2]] [3,[1,3]] [3,[2,3]]""",
}


@pytest.mark.parametrize("case", PUBLISHED, ids=str)
def test_labels_are_those_of_iisignature(case):
    assert sigjit.basis(sigjit.prepare(*case)) == tuple(PUBLISHED[case].split())


@pytest.mark.parametrize("hall", [False, True], ids=["lyndon", "hall"])
@pytest.mark.parametrize(("d", "m"), [(1, 1), (1, 5), (2, 1), (2, 10), (3, 6), (4, 5), (5, 4), (12, 3)])
def test_labels_follow_the_definition(d, m, hall):
    expected = tuple(map(reference.label, reference.basis(d, m, hall)))
    assert sigjit.basis(sigjit.prepare(d, m, "X" + "H" * hall)) == expected


@pytest.mark.parametrize("basis", ["", "H"])
@pytest.mark.parametrize("d", [10, 300])
def test_large_letters_print_as_numbers(d, basis):
    letters = range(1, d + 1)
    expected = (*map(str, letters), *(f"[{i},{j}]" for i in letters for j in letters if i < j))
    assert sigjit.basis(sigjit.prepare(d, 2, basis)) == expected
