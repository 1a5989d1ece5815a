"""JAX's lowering for CUDA, and its handler.

On the stand-in, XLA's CPU client runs both. A shim that is built against jaxlib's own header answers the handler's
questions about the stream and the device.
"""

import ctypes

import numpy as np
import pytest
import stand_in
from adapter_cases import enable_x64
from gpu_cases import ON_GPU, ON_STAND_IN, driver_for, needs_llvm
from support import assert_close, normal

import sigjit

pytestmark = needs_llvm
STREAM, ORDINAL = 0x7F00_0000_5000, 1
POINTS, LENGTHS = normal(2, 3, 7, 2), np.array([[7, 1, 4], [2, 7, 6]], np.int32)
SHIM = f"""
#include "xla/ffi/api/c_api.h"
extern "C" {{
XLA_FFI_Handler* handler;
static XLA_FFI_Error* stream(XLA_FFI_Stream_Get_Args* a) {{
    if (a->struct_size >= XLA_FFI_Stream_Get_Args_STRUCT_SIZE && a->ctx) a->stream = (void*){STREAM};
    return nullptr;
}}
static XLA_FFI_Error* ordinal(XLA_FFI_DeviceOrdinal_Get_Args* a) {{
    if (a->struct_size >= XLA_FFI_DeviceOrdinal_Get_Args_STRUCT_SIZE && a->ctx) a->device_ordinal = {ORDINAL};
    return nullptr;
}}
XLA_FFI_Error* shim(XLA_FFI_CallFrame* given) {{
    if (given->extension_start) return handler(given);
    XLA_FFI_CallFrame frame = *given;
    XLA_FFI_Api api = *frame.api;
    api.XLA_FFI_Stream_Get = stream, api.XLA_FFI_DeviceOrdinal_Get = ordinal, frame.api = &api;
    return handler(&frame);
}}
}}
"""


@pytest.fixture(scope="module", params=[ON_STAND_IN, ON_GPU])
def driver(request):
    """The stand-in, or None."""
    global jax, adapter
    jax = pytest.importorskip("jax")
    from jax.interpreters import mlir

    import sigjit.jax as adapter
    from sigjit.jax import _gpu, _lowering, _primitive, _xla

    def adopting(text, buffers, ordinal, stream):
        for number, (address, shape, dtype) in enumerate(buffers):
            size = int(np.prod(shape)) * np.dtype(dtype).itemsize
            found.adopt(address, size, None, is_written=number < len(buffers) - 2)
        _gpu.launch(text, buffers, ordinal, stream)

    with driver_for(request.param, capabilities=[(9, 0)] * 2, holds=False) as found:
        if found is None:
            yield None
            return
        library = stand_in.compiled(SHIM, f"-I{jax.ffi.include_dir()}", "-std=c++17", "-xc++", compiler="c++")
        pointer_in = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
        address = pointer_in(("PyCapsule_GetPointer", ctypes.pythonapi))(_xla.gpu_handler(adopting), None)
        ctypes.c_void_p.in_dll(library, "handler").value = address
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(_gpu, "TARGET", f"sigjit_gpu_{id(library)}_{np.random.default_rng().integers(2**62)}")
            patch.setattr(_gpu, "local_gpus", lambda: [0, 1])
            jax.ffi.register_ffi_target(_gpu.TARGET, jax.ffi.pycapsule(library.shim), platform="cpu")
            mlir.register_lowering(_primitive._primitive, _lowering.lower_for_gpu, platform="cpu")
            yield found
        mlir.register_lowering(_primitive._primitive, _lowering.lower_for_cpu, platform="cpu")
        _xla.gpu_handler(_gpu.launch)
        jax.clear_caches()


@pytest.fixture(autouse=True)
def _on_gpu(driver, monkeypatch):
    monkeypatch.setenv("SIGJIT_GPU", "require")
    jax.clear_caches()
    with enable_x64(jax, True):
        yield
    assert driver is None or not driver.faults


def features(points, lengths):
    return adapter.logsig(points, 3, lengths=lengths, time=True)


def assert_like_the_cpu(function, lengths=LENGTHS):
    expected = sigjit.logsig(POINTS, 3, "S", lengths=LENGTHS, time=True)
    assert_close(function(POINTS, lengths), expected)
    gradient = jax.grad(lambda points: (function(points, lengths) ** 2).sum())(POINTS)
    assert_close(gradient, sigjit.logsigbackprop(2 * expected, POINTS, 3, lengths=LENGTHS, time=True))


def test_values_and_gradients(driver):
    assert_like_the_cpu(features)
    assert_like_the_cpu(jax.jit(features), LENGTHS.astype(np.int8))
    assert driver is None or (ORDINAL, STREAM, "reverse") in driver.launched
    found = adapter.sig(POINTS.astype("f4"), 3)
    assert found.dtype == np.float32 and np.array_equal(found, sigjit.sig(POINTS.astype("f4"), 3).astype("f4"))
    assert adapter.sig(POINTS[:0].astype("f4"), 3).shape == (0, 3, 14)


def test_vmap_and_shard_map():
    assert_like_the_cpu(jax.jit(jax.vmap(jax.vmap(features))))
    shared = jax.vmap(features, (0, None))(POINTS, LENGTHS[0])
    assert_close(shared, sigjit.logsig(POINTS, 3, lengths=LENGTHS[[0, 0]], time=True))
    mesh, batch = jax.sharding.Mesh(np.array(jax.devices()[:1]), "batch"), jax.sharding.PartitionSpec("batch")
    assert_like_the_cpu(jax.jit(jax.shard_map(features, mesh=mesh, in_specs=batch, out_specs=batch)))


def test_lengths_on_the_device_cannot_raise(driver, monkeypatch):
    lengths = np.where(LENGTHS == 1, 8, LENGTHS)
    is_nan = np.isnan(jax.jit(features)(POINTS, lengths))
    assert np.array_equal(is_nan.all(axis=-1), lengths == 8) and is_nan.sum() == 14
    if driver is not None:
        monkeypatch.setattr("sigjit.jax._adapter._GPU", "cpu")
    assert np.array_equal(np.isnan(features(POINTS, jax.numpy.asarray(lengths))), is_nan)
    with pytest.raises(sigjit.InputError, match="lengths"):
        features(POINTS, lengths)


def test_the_round_trip_is_settled_when_lowering(monkeypatch):
    def in_windows(points):
        return adapter.sig(points, 2, windows=[(0, 3)])

    with pytest.raises(RuntimeError, match="SIGJIT_GPU is require"):
        jax.jit(in_windows).lower(POINTS)
    monkeypatch.setenv("SIGJIT_GPU", "on")
    assert "callback" in jax.jit(in_windows).lower(POINTS).as_text()
    assert_close(in_windows(POINTS), sigjit.sig(POINTS, 2, windows=[(0, 3)]))
    monkeypatch.setenv("SIGJIT_GPU", "off")
    assert "sigjit_gpu" not in jax.jit(features).lower(POINTS, LENGTHS).as_text()


def test_it_lowers_for_cuda_without_a_gpu():
    text = jax.jit(features).trace(POINTS, LENGTHS).lower(lowering_platforms=("cuda",)).as_text()
    assert "custom_call @sigjit_gpu" in text and "callback" not in text


@pytest.mark.parametrize("driver", [ON_STAND_IN], indirect=True)
def test_a_failed_trial_falls_back_and_a_failed_launch_raises(driver, monkeypatch):
    monkeypatch.setenv("SIGJIT_GPU", "on")
    monkeypatch.setattr(driver, "failing", "cuModuleLoadData")
    assert_close(adapter.sig(POINTS, 2, basepoint=True), sigjit.sig(POINTS, 2, basepoint=True))
    monkeypatch.setattr(driver, "failing", None)
    features(POINTS, LENGTHS).block_until_ready()
    monkeypatch.setattr(driver, "failing", "cuLaunchKernel")
    with pytest.raises(Exception, match="cuLaunchKernel failed"):
        features(POINTS, LENGTHS).block_until_ready()
