"""Calls that crash iisignature 0.24, or give it wrong numbers, have the right result or a clear error."""

import gc
import subprocess
import sys
import tracemalloc
from contextlib import suppress

import numpy as np
import pytest
import reference
from support import arguments, assert_all_close, assert_close, assert_identical, call, normal, refused

import sigjit


@pytest.mark.parametrize("m", [1, 3])
@pytest.mark.parametrize("methods", ["2", "C2", "O2", "X2", "2H"])
def test_exponential_prepared_without_the_projection(methods, m):
    path, s = normal(4, 3), sigjit.prepare(3, m, methods)
    assert_close(sigjit.logsigtosig(sigjit.logsig(path, s), s), reference.signature(path, m))


@pytest.mark.parametrize(
    ("d", "m"), [(1291, 2), (216, 3), (74, 4), (36, 5), (22, 6), (15, 7), (11, 8), (9, 9), (2, 31), (2, 200)]
)
def test_signature_length_does_not_wrap(d, m):
    assert sigjit.siglength(d, m) == sum(d**level for level in range(1, m + 1))


@pytest.mark.parametrize(("d", "m"), [(1700, 2), (260, 3)])
def test_wide_signature(d, m):
    step = normal(d)
    result = sigjit.sig([np.zeros(d), step], m)
    assert result.shape == (sum(d**level for level in range(1, m + 1)),)
    assert_close(result[:d], step)
    assert_close(result[-d:], step * step[-1] ** (m - 1) / {2: 2, 3: 6}[m])


def test_levels_of_a_batch_hold_every_path():
    paths = normal(3, 4, 2)
    assert_close(np.hstack(sigjit.sig(paths, 3, 1)), [reference.signature(path, 3) for path in paths])
    assert np.hstack(sigjit.sig(paths[:0], 3, 1)).shape == (0, 14)


@pytest.mark.parametrize("length", [1, 13, 15])
@pytest.mark.parametrize("name", ["sigjoinbackprop", "sigcombinebackprop", "sigscalebackprop"])
def test_upstream_gradient_of_the_wrong_length(name, length):
    with refused("g"):
        call(sigjit, name, arguments(sigjit, name, (3,)), g=np.ones((3, length)))


@pytest.mark.parametrize("m", [1, 2])
@pytest.mark.parametrize("methods", ["A", "S", "X"])
def test_join_gradient_by_areas_starts_from_zero(methods, m):
    g, logsigs, segs, s = arguments(sigjit, "logsigjoinbackprop", d=3, m=m, methods=methods).values()
    expected = reference.gradient(lambda x, y: reference.log_signature_join(x, y, m), g, logsigs, segs)
    for _ in range(3):
        results = sigjit.logsigjoinbackprop(g, logsigs, segs, s)
        assert_all_close(results, expected)
        for result in results:
            result[:] = np.nan  # the allocator may hand this memory to the next call
        del results, result


def test_gradient_by_projection_beyond_255_channels():
    d = 260
    path, g, s = normal(3, d), normal(d * (d + 1) // 2), sigjit.prepare(d, 2)
    before = sigjit.logsig(path, s)
    # With steps u and v, the loss is g[:d] . (u + v) + u . form v.
    form = np.zeros((d, d))
    form[np.triu_indices(d, 1)] = g[d:] / 2
    form -= form.T
    u, v = np.diff(path, axis=0)
    by_u, by_v = g[:d] + form @ v, g[:d] + u @ form
    assert_close(sigjit.logsigbackprop(g, path, s, "S"), [-by_u, by_u - by_v, by_v])
    assert_identical([sigjit.logsig(path, s)], [before])


def test_gradient_of_a_zero_scale():
    # The loss is x + 2y + 3xx + 4xy + 5yx + 6yy.
    _, by_scales = sigjit.sigscalebackprop(np.ones(6), [1, 2, 3, 4, 5, 6], [0, 2], 2)
    assert by_scales.tolist() == [19, 26]


@pytest.mark.parametrize(("d", "m"), [(2, 64), (10, 19), (100_000, 2)])
def test_log_signature_length_does_not_wrap(d, m):
    # Each word is a power of a rotation of exactly one Lyndon word.
    counts = {}
    for k in range(1, m + 1):
        counts[k] = (d**k - sum(length * count for length, count in counts.items() if k % length == 0)) // k
    assert sigjit.logsiglength(d, m) == sum(counts.values())


def test_multiplication_count_does_not_wrap():
    expected = sum(99 * 2 * 10**k + 98 * (k - 1) * 10**k for k in range(2, 11))
    assert sigjit.sigmultcount(np.zeros((100, 10)), 10) == expected


def test_log_signature_width_does_not_wrap():
    # Only an empty batch is certain to fit; refusing it for its size is as good.
    try:
        result = sigjit.logsig(np.zeros((0, 2, 100_000)), sigjit.prepare(100_000, 2))
    except MemoryError as error:
        assert str(error)
    else:
        assert result.shape == (0, 5_000_050_000)


@pytest.mark.parametrize("kind", "aksq")
@pytest.mark.parametrize("m", [30, 62])
def test_oversized_invariants_raise(m, kind):
    with pytest.raises((MemoryError, ValueError)):
        sigjit.rotinv2dcoeffs(sigjit.rotinv2dprepare(m, kind))


SHORT_OF_MEMORY = """
import resource
import numpy as np
import sigjit

g = np.zeros(sigjit.siglength(2, 24))
with open("/proc/self/statm") as status:
    used = int(status.read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + g.nbytes // 2, resource.getrlimit(resource.RLIMIT_AS)[1]))
for request in (
    lambda: sigjit.sigbackprop(g, np.eye(3, 2), 24),
    lambda: sigjit.rotinv2dcoeffs(sigjit.rotinv2dprepare(14, "a")),
):
    try:
        request()
    except (MemoryError, ValueError):
        print("refused")
print(sigjit.sig([[0], [2]], 2).tolist())
"""


@pytest.mark.skipif(sys.platform != "linux", reason="needs an enforced limit on address space")
def test_running_out_of_scratch_memory_raises(tmp_path):
    child = subprocess.run(
        [sys.executable, "-c", SHORT_OF_MEMORY], cwd=tmp_path, capture_output=True, text=True, check=False
    )
    assert (child.returncode, child.stdout.splitlines()) == (0, ["refused", "refused", "[2.0, 2.0]"]), child.stderr


@pytest.mark.parametrize("name", ["logsigjoin", "logsigjoinbackprop"])
def test_join_without_a_direct_method_leaks_nothing(name):
    values = arguments(sigjit, name, (2000,), methods="S")

    def attempt():
        with suppress(RuntimeError):
            call(sigjit, name, values)

    def kept_bytes():
        tracemalloc.start()
        try:
            for _ in range(20):
                attempt()
            gc.collect()
            return tracemalloc.get_traced_memory()[0]
        finally:
            tracemalloc.stop()

    attempt()
    # A leak shows both times, and the growth of one of the interpreter's own tables only once.
    assert min(kept_bytes(), kept_bytes()) < values["logsigs"].nbytes
