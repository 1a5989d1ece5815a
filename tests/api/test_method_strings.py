"""What method letters mean to prepare, info and the calls that take them."""

import numpy as np
import pytest
import reference
from support import assert_close, assert_identical, normal, refused

import sigjit

PATH = normal(6, 2)


def test_info_has_five_keys_in_order():
    assert list(sigjit.info(sigjit.prepare(2, 3, "C")).items()) == [
        ("dimension", 2),
        ("level", 3),
        ("methods", "COX"),
        ("basis", "Lyndon"),
        ("logsigtosig_supported", False),
    ]
    info = sigjit.info(sigjit.prepare(3, 4, "h2"))
    assert list(info) == ["dimension", "level", "methods", "basis", "logsigtosig_supported"]
    assert info["basis"] == "Standard Hall"
    assert info["logsigtosig_supported"] is True


@pytest.mark.parametrize(
    ("d", "m", "methods", "listed"),
    [
        (2, 1, "C", "CSAX"),
        (2, 1, "O", "SAX"),
        (2, 1, "X", "SAX"),
        (2, 2, "C", "COAX"),
        (2, 2, "O", "OAX"),
        (2, 2, "S", "SAX"),
        (2, 2, "A", "AX"),
        (2, 2, "X", "AX"),
        (2, 3, "C", "COX"),
        (2, 3, "O", "OX"),
        (2, 3, "S", "SX"),
        (2, 3, "X", "X"),
        (2, 3, "XSOC", "COSX"),
        (2, 3, "O2", "OSX"),
        (2, 3, "X2", "SX"),
        # Beside another letter, D stands for the letter that iisignature would choose.
        (2, 3, "DS", "COSX"),
        (2, 10, "DX", "SX"),
        (3, 4, "DX", "COX"),
        (3, 5, "DX", "SX"),
        (9, 2, "DX", "COAX"),
        (10, 2, "DX", "SAX"),
        (40, 2, "DX", "SAX"),
        (41, 2, "DX", "AX"),
    ],
)
def test_listed_methods(d, m, methods, listed):
    assert sigjit.info(sigjit.prepare(d, m, methods))["methods"] == listed


def test_changing_info_does_not_change_the_object():
    s = sigjit.prepare(2, 3, "S")
    sigjit.info(s)["level"] = 9
    assert sigjit.info(s)["level"] == 3


@pytest.mark.parametrize("spelling", ["osh2", "2HSO", " O  s H 2 ", "OOSShh22"])
def test_case_order_repeats_and_spaces_do_not_matter(spelling):
    s, plain = sigjit.prepare(2, 3, spelling), sigjit.prepare(2, 3, "OSH2")
    assert sigjit.info(s) == sigjit.info(plain)
    assert_identical([sigjit.logsig(PATH, s, spelling)], [sigjit.logsig(PATH, plain, "O")])


@pytest.mark.parametrize("default", [None, "", " ", "D", "d"])
def test_spellings_of_the_default(default):
    s, plain = sigjit.prepare(2, 3, default), sigjit.prepare(2, 3)
    assert sigjit.info(s) == sigjit.info(plain)
    assert_identical([sigjit.logsig(PATH, s, default)], [sigjit.logsig(PATH, plain)])


@pytest.mark.parametrize(
    ("prepared", "named", "used"),
    [
        ("COS", "", "C"),
        ("OS", "", "O"),
        ("SX", "", "S"),
        ("COS", "SOC", "C"),
        ("COS", "SO", "O"),
        ("COS", "D", "C"),
        ("S", "CS", "S"),
    ],
)
def test_order_of_preference(prepared, named, used):
    # Methods differ in their last bits, which shows the one that ran.
    paths = normal(9, 20, 3)
    expected = sigjit.logsig(paths, sigjit.prepare(3, 4, used), used)
    assert_identical([sigjit.logsig(paths, sigjit.prepare(3, 4, prepared), named)], [expected])


@pytest.mark.parametrize("method", "COS")
@pytest.mark.parametrize("prepared", ["", "O", "S", "X"])
def test_a_named_method_is_built_on_first_use(prepared, method):
    result = sigjit.logsig(PATH, sigjit.prepare(2, 3, prepared), method)
    assert_close(result, reference.log_signature(PATH, 3))


@pytest.mark.parametrize("prepared", ["", "O", "S"])
def test_building_a_method_does_not_change_the_default(prepared):
    s, paths = sigjit.prepare(3, 4, prepared), normal(9, 20, 3)
    before = sigjit.logsig(paths, s)
    for method in "COSX":
        sigjit.logsig(paths, s, method)
    sigjit.logsigbackprop(before, paths, s)
    assert_identical([sigjit.logsig(paths, s)], [before])


def test_the_basis_is_fixed_by_prepare():
    lyndon, g = sigjit.prepare(2, 3, "S"), np.arange(5.0)
    assert_close(sigjit.logsig(PATH, sigjit.prepare(2, 3, "SH"), "S"), reference.log_signature(PATH, 3, True))
    with refused("Lyndon"):
        sigjit.logsig(PATH, lyndon, "SH")
    with refused("Lyndon"):
        sigjit.logsigbackprop(g, PATH, lyndon, "SH")
    with refused("Lyndon"):
        sigjit.sigtologsig(sigjit.sig(PATH, 3), lyndon, "H")


@pytest.mark.parametrize("options", [{}, {"workers": 1}])
def test_the_drop_in_ignores_h_beside_a_prepared_object_as_the_original_does(drop_in, options):
    lyndon, g = drop_in.prepare(2, 3, "S"), np.arange(5.0)
    assert_close(drop_in.logsig(PATH, lyndon, "SH", **options), reference.log_signature(PATH, 3))
    assert_identical(
        [drop_in.logsigbackprop(g, PATH, lyndon, "sh", **options)], [drop_in.logsigbackprop(g, PATH, lyndon)]
    )


def test_the_expanded_form_is_never_the_default():
    assert_close(sigjit.logsig(PATH, sigjit.prepare(2, 2, "X")), reference.log_signature(PATH, 2))
    with refused("methods|s"):
        sigjit.logsig(PATH, sigjit.prepare(2, 3, "X"))


@pytest.mark.parametrize("methods", ["A", "AS"])
def test_areas_stop_at_level_two(methods):
    s = sigjit.prepare(2, 3, "S")
    with refused("methods"):
        sigjit.prepare(2, 3, methods)
    with refused("methods"):
        sigjit.logsig(PATH, s, methods)
    with refused("methods"):
        sigjit.logsigbackprop(np.ones(5), PATH, s, methods)


@pytest.mark.parametrize("other", "DCOSA")
def test_the_expanded_form_excludes_other_letters(other):
    s = sigjit.prepare(2, 2, "COSAX")
    with refused("methods"):
        sigjit.logsig(PATH, s, "X" + other)
    with refused("methods"):
        sigjit.logsigbackprop(np.ones(6), PATH, s, "X" + other)


def test_x2_is_accepted_from_level_three():
    # The released iisignature accepts it there, so programs may rely on it.
    result = sigjit.logsig(PATH, sigjit.prepare(2, 3, "S2"), "X2")
    assert_close(result, reference.expanded_log_signature(PATH, 3))


@pytest.mark.parametrize("methods", ["C", "O", "CO"])
def test_the_gradient_has_no_direct_method(methods):
    with refused("methods"):
        sigjit.logsigbackprop(np.ones(5), PATH, sigjit.prepare(2, 3, "COS"), methods)


def test_join_after_a_default_prepare():
    path = normal(4, 3)
    s = sigjit.prepare(3, 3)
    result = sigjit.logsigjoin(sigjit.logsig(path[:-1], s), path[-1] - path[-2], s)
    assert_close(result, reference.log_signature(path, 3))


@pytest.mark.parametrize("methods", ["", "C", "O", "S", "A", "SH2"])
def test_more_than_255_channels(methods):
    path = normal(3, 257)
    first, second = np.diff(path, axis=0)
    areas = (np.outer(first, second) - np.outer(second, first))[np.triu_indices(257, 1)] / 2
    assert_close(sigjit.logsig(path, sigjit.prepare(257, 2, methods)), [*(first + second), *areas])


@pytest.mark.parametrize("methods", ["S", "X"])
def test_join_needs_a_direct_method_from_level_three(methods):
    s = sigjit.prepare(2, 3, methods)
    with refused("s"):
        sigjit.logsigjoin(np.ones(5), np.ones(2), s)
    with refused("s"):
        sigjit.logsigjoinbackprop(np.ones(5), np.ones(5), np.ones(2), s)


@pytest.mark.parametrize(
    ("d", "m", "used", "other"),
    [(2, 9, "C", "S"), (2, 10, "S", "O"), (3, 4, "C", "S"), (3, 5, "S", "O"), (10, 3, "S", "O")],
)
def test_the_default_is_iisignatures_rule(drop_in, d, m, used, other):
    paths = normal(40, 6, d)
    expected = sigjit.logsig(paths, m, used)
    assert not np.array_equal(expected, sigjit.logsig(paths, m, other)), "the bits have to show which method ran"
    assert_identical([sigjit.logsig(paths, m), drop_in.logsig(paths, drop_in.prepare(d, m))], [expected] * 2)


@pytest.mark.parametrize("methods", ["H", "SH", "hC", "OH"])
def test_h_beside_a_level_means_the_hall_basis(methods):
    path, hall, g = normal(5, 2), sigjit.prepare(2, 3, "SH"), normal(5)
    assert sigjit.logsig([[0, 0], [1, 0], [1, 1]], 3, methods)[4] == pytest.approx(-1 / 12, rel=1e-14)
    assert_close(sigjit.logsig(path, 3, methods), reference.log_signature(path, 3, True))
    assert_close(sigjit.logsigbackprop(g, path, 3, "H"), sigjit.logsigbackprop(g, path, hall))
    assert_close(sigjit.sigtologsig(sigjit.sig(path, 3), 3, "H"), sigjit.logsig(path, hall))
