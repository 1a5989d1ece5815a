"""Prepared objects are values: they pickle, copy, compare, print and travel between threads and processes."""

import copy
import multiprocessing
import pickle
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from itertools import combinations

import pytest
from support import assert_identical, normal

import sigjit

PATHS = normal(3, 5, 2)
RECIPES = [
    ("prepare", 2, 3, None),
    ("prepare", 2, 3, "C"),
    ("prepare", 2, 3, "O"),
    ("prepare", 2, 3, "S"),
    ("prepare", 2, 3, "SH"),
    ("prepare", 2, 3, "S2"),
    ("prepare", 2, 4, "S"),
    ("rotinv2dprepare", 4, "a"),
    ("rotinv2dprepare", 4, "k"),
    ("rotinv2dprepare", 4, "s"),
    ("rotinv2dprepare", 8, "s"),
]
each_recipe = pytest.mark.parametrize("recipe", RECIPES, ids=str)


def make(recipe):
    return getattr(sigjit, recipe[0])(*recipe[1:])


def consumer(recipe):
    return sigjit.logsig if recipe[0] == "prepare" else sigjit.rotinv2d


@each_recipe
def test_copies_are_equal_and_work(recipe):
    original = make(recipe)
    pickles = [pickle.dumps(original, protocol) for protocol in range(pickle.HIGHEST_PROTOCOL + 1)]
    for duplicate in (
        make(recipe),
        copy.copy(original),
        copy.deepcopy(original),
        *map(pickle.loads, pickles),
    ):
        assert duplicate == original
        assert hash(duplicate) == hash(original)
        assert repr(duplicate) == repr(original)
        assert_identical([consumer(recipe)(PATHS, duplicate)], [consumer(recipe)(PATHS, original)])
        if recipe[0] == "prepare":
            assert sigjit.info(duplicate) == sigjit.info(original)


def test_different_parameters_compare_and_print_differently():
    objects = [*map(make, RECIPES), sigjit.prepare(3, 3, "S")]
    for first, second in combinations([*objects, None, (2, 3)], 2):
        assert first != second
        assert repr(first) != repr(second)
    assert len(set(objects)) == len(objects)


def test_spelling_does_not_affect_equality():
    assert sigjit.prepare(2, 3, "so h") == sigjit.prepare(2, 3, "HOSS")
    assert sigjit.prepare(2, 3) == sigjit.prepare(2, 3, "")
    assert sigjit.rotinv2dprepare(4, None) == sigjit.rotinv2dprepare(4, "SVD")


def test_repr_shows_the_parameters():
    text = repr(sigjit.prepare(7, 3, "SH"))
    assert "7" in text and "3" in text and "0x" not in text
    text = repr(sigjit.rotinv2dprepare(6, "k"))
    assert "6" in text and "k" in text and "0x" not in text


@each_recipe
def test_a_pickle_holds_only_parameters(recipe):
    prepared = make(recipe)
    consumer(recipe)(PATHS, prepared)
    assert len(pickle.dumps(prepared)) < 300


def test_methods_built_on_demand_change_neither_equality_nor_the_pickle():
    s = sigjit.prepare(2, 3, "O")
    pickled, hashed = pickle.dumps(s), hash(s)
    for method in "CSX":
        sigjit.logsig(PATHS, s, method)
    sigjit.logsigbackprop(normal(3, 5), PATHS, s)
    assert (pickle.dumps(s), hash(s), s) == (pickled, hashed, pickle.loads(pickled))


def test_threads_share_an_object_while_it_builds_its_methods():
    s, paths, methods = sigjit.prepare(2, 6, "XH"), normal(50, 20, 2), list("COSX") * 6
    with ThreadPoolExecutor(8) as pool:
        results = list(pool.map(lambda method: sigjit.logsig(paths, s, method), methods))
    assert_identical(results, [sigjit.logsig(paths, s, method) for method in methods])


@pytest.mark.filterwarnings("ignore:.*fork.*")  # other tests may have left threads running
@pytest.mark.parametrize("start", ["fork", "spawn"])
def test_worker_processes(start):
    if start not in multiprocessing.get_all_start_methods():
        pytest.skip(f"this system cannot {start}")
    expected = [consumer(recipe)(PATHS, make(recipe)) for recipe in RECIPES]
    with ProcessPoolExecutor(1, multiprocessing.get_context(start)) as pool:
        futures = [pool.submit(consumer(recipe), PATHS, make(recipe)) for recipe in RECIPES]
        assert_identical([future.result() for future in futures], expected)
        assert pool.submit(sigjit.prepare, 2, 5, "CH").result() == sigjit.prepare(2, 5, "CH")
        error = pool.submit(sigjit.sig, PATHS, 0).exception()
    assert isinstance(error, RuntimeError) and isinstance(error, ValueError)
