"""Exported programs and layers of every format open, and give today's results. The samples are never regenerated."""

from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
import term_errors as kinds
from adapter_cases import as_numpy, enable_x64
from support import normal

import sigjit
from sigjit._adapters.parcel import Parcel
from sigjit._adapters.request_text import parse_request, request_text
from sigjit._base.precision import Precision
from sigjit._call.request import KernelSettings, Request
from sigjit._paths.transform import Transform

DATA = Path(__file__).parents[1] / "data"
PATH, STAMPS = np.float32(normal(4, 4, 2)), np.float32([0, 1, 3, 4])
TICKS = np.float32(kinds.bad_tick(np.random.default_rng(0), (4, 4, 2)))
KERNEL = {"static": "rbf", "bandwidth": 2.0, "level": 3}
INVARIANTS = sigjit.rotinv2dprepare(4, "a")


def test_a_request_is_the_same_after_its_text():
    assert request_text(Parcel(Request("sig", 3))) == "format 2,function=sig,m=3"
    logarithm = Request(
        "logsig", 2, 3, sigjit.prepare(3, 2, "SH"), None, "X", Transform(time=True), format=2, workers=-1
    )
    words = Request("sig", 2, words=sigjit.Words([(1, 0)]), precision=Precision(4, 4))
    kernel = Request("kernel", 0, precision=Precision(8, 4), kernel=KernelSettings("rbf", 1.0, 1e-7, 4, True))
    for parcel in (
        Parcel(logarithm, rule="SlidingWindows 3 1", ticks_per_unit=1e9, parted="0"),
        Parcel(words, packed=True, listed=True, counts="2 0 1"),
        Parcel(kernel, samples="mmd|2:3:0|2:4 5:0"),
    ):
        assert parse_request(request_text(parcel)) == parcel


@pytest.mark.parametrize(
    ("text", "unknown"),
    [
        ("format 3,function=sig,m=3", "format 3"),
        ("format 2,function=sig,m=3,reflected=True", "reflected"),
        ("format 2,function=tensor.trace,m=3", "function=tensor.trace"),
        ("format 2,function=sig,m=3,time=days", "time=days"),
        ("format 2,function=sig,m=3,dtype=float16", "dtype=float16"),
        ("format 2,function=sig,m=3,rule=TrailingWindows 3", "rule=TrailingWindows"),
        ("format 2,function=sig,m=3,rule=SlidingWindows 3 1 1", "rule=SlidingWindows 3 1 1"),
        ("format 2,function=logsig,m=3,methods=Z", "methods=Z"),
        ("format 2,function=kernel,m=0,kernel=energy linear 1e-06 0 False|:2:0", "kernel=energy"),
        ("format 2,function=kernel,m=0,kernel=gram laplace 1e-06 0 False|:2:0", "laplace"),
        ("format 2,function=kernel,m=0,kernel=gram linear 1e-06 0 False 2.0|:2:0", "False 2.0"),
        ("sig,3,0,,,float64,0" + ",False" * 8 + "," * 6 + ",True", "True"),
    ],
)
def test_a_request_is_refused_if_any_part_of_it_is_unknown(text, unknown):
    with pytest.raises(ValueError, match=f"{unknown}.*upgrade sigjit"):
        parse_request(text)


def assert_all_rounded(found, expected):
    for result, wanted in zip(found, expected, strict=True):
        assert tuple(result.shape) == np.shape(wanted)
        np.testing.assert_allclose(as_numpy(result), wanted, rtol=2**-23, atol=0)


def framework(name):
    library = pytest.importorskip(name)
    import_module(f"sigjit.{name}")
    return library


def exported_program(name):
    torch = framework("torch")
    program = torch.export.load(DATA / name).module()
    return lambda *arrays: program(*map(torch.tensor, arrays))


def exported_function(name):
    if (jax := framework("jax")).__version_info__ < (0, 10):
        pytest.skip("this JAX cannot read the programs of the later one that wrote it")
    with enable_x64(jax, False):
        return jax.export.deserialize(bytearray((DATA / name).read_bytes())).call


@pytest.mark.extras
@pytest.mark.parametrize("path", [PATH, TICKS])
def test_pytorch_program_format_2(path):
    """Its "H" beside a level was ignored, and its statistics pooled all batch axes."""
    k, words = sigjit.SignatureKernel(**KERNEL), sigjit.Words([(0, 0), (2, 1)])
    expected = [
        sigjit.sig(path, 4),
        sigjit.sig(path, 2, 2, time=True),
        sigjit.logsig(path, 3),
        sigjit.logsig(path, sigjit.prepare(2, 3, "CH"), "C"),
        sigjit.sig(path, words, time=True, stamps=STAMPS, windows=sigjit.SlidingWindows(3)),
        sigjit.sig(path, 2, stamps=STAMPS, intervals=[(0.5, 2.5)]),
        k(path),
        k.mmd(path[:2], path[2:]),
        k.scoring_rule(path[:3], path[3:]),
        k.mmd(path, path[:2]),
        k.scoring_rule(path, path[:2]),
    ]
    assert_all_rounded(exported_program("exported_format_2.pt2")(path, STAMPS), expected)


@pytest.mark.extras
def test_jax_program_format_1_with_a_rule_and_a_kernel():
    k, options = sigjit.SignatureKernel(**KERNEL), {"time": True, "stamps": [0.0, 1, 3, 4]}
    *found, gradient = exported_function("jax_exported_rule_and_kernel_format_1.bin")(PATH)
    expected = [
        sigjit.sig(PATH, 4),
        sigjit.logsig(PATH, 3),
        sigjit.sig(PATH, 2, time=True, windows=sigjit.SlidingWindows(3)),
        sigjit.sig(PATH, 2, **options),
        k(PATH),
        k.mmd(PATH[:2], PATH[2:]),
    ]
    assert_all_rounded(found, expected)
    weights = np.kron([[1, -1], [-1, 1]], np.ones((2, 2))) / 4 + np.kron(np.eye(2), [[-1, 1], [1, -1]]) / 4
    wanted = sigjit.sigbackprop(np.ones((4, 12)), PATH, 2, **options) + k.backprop(weights, PATH)
    np.testing.assert_allclose(gradient, wanted, rtol=0, atol=1e-6 * np.abs(wanted).max())


@pytest.mark.extras
def test_layers_format_1_keep_their_basis_and_gain_their_buffers():
    torch = framework("torch")
    layers = torch.load(DATA / "torch_layers_with_tensors_format_1.pt", weights_only=False)
    expected = [
        sigjit.logsig(PATH, 3),
        sigjit.logsig(PATH, 3, "S"),
        sigjit.logsig(PATH, 3, "H"),
        sigjit.sig(PATH, 2, windows=[(0, 2), (1, 4)]),
        sigjit.sig(PATH, 2, intervals=[(0.5, 2.5)]),
        sigjit.SignatureKernel("rbf", bandwidth=1.5, level=3)(PATH),
    ]
    assert_all_rounded([layer(torch.tensor(PATH)) for layer in layers], expected)
    assert [list(layer.state_dict()) for layer in layers] == [[], [], [], ["windows"], ["intervals"], ["bandwidth"]]
    with pytest.raises(ValueError, match=r"format 99.*upgrade"):
        layers[0].__setstate__(layers[0].__getstate__() | {"pickle_format": 99})


def todays_program(module, path, stamps):
    k, words = module.SignatureKernel(**KERNEL), sigjit.Words([(0, 0), (2, 1)])
    return [
        module.sig(path, 4),
        module.sig(path, 3, dtype=path.dtype),
        module.logsig(path, 3, "H"),
        module.sig(path, words, time=True, stamps=stamps, windows=sigjit.SlidingWindows(3)),
        module.rotinv2d(path, INVARIANTS),
        k.scoring_rule(path.reshape(2, 2, 4, 2), path[:2]),
    ]


@pytest.mark.extras
def test_pytorch_program_format_3():
    found = exported_program("exported_format_3.pt2")(PATH, STAMPS)
    assert_all_rounded(found, todays_program(sigjit, PATH, STAMPS))


@pytest.mark.extras
def test_jax_program_format_2():
    found = exported_function("jax_exported_format_2.bin")(PATH, STAMPS)
    assert_all_rounded(found, todays_program(sigjit, PATH, STAMPS))


@pytest.mark.extras
def test_layers_format_2():
    torch = framework("torch")
    layers = torch.load(DATA / "torch_layers_format_2.pt", weights_only=False)
    expected = [
        sigjit.logsig(PATH, 3, "H", windows=[(0, 2), (1, 4)]),
        sigjit.SignatureKernel("rbf", bandwidth=1.5, level=3)(PATH),
    ]
    assert_all_rounded([layer(torch.tensor(PATH)) for layer in layers], expected)
