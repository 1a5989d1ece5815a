"""The real launcher on the stand-in driver: first use, failures, contexts and threads. And the stand-in can fail."""

import re
from concurrent.futures import ThreadPoolExecutor

import children
import numpy as np
import pytest
import stand_in
from gpu_cases import job_for, launched, needs_llvm
from support import assert_close, normal

import sigjit
from sigjit._cuda import devices, driver, plans
from sigjit._cuda.driver import DriverError
from sigjit._cuda.jobs import RoundTrip

pytestmark = [pytest.mark.extras, needs_llvm]
POINTS = normal(3, 9, 4)


@pytest.fixture
def job():
    return job_for(POINTS.shape, 4)


def in_kernel(name, pattern, replacement):
    def edit(ptx):
        before, entry, after = ptx.partition(f".entry {name}(")
        edited, count = re.subn(pattern, replacement, after, count=1)
        assert count
        return before + entry + edited

    return edit


FAULTS = {
    "a wrong guard": (in_kernel("pack", r"setp\.ge", "setp.gt"), "pack: out of bounds"),
    "every thread writes one word": (in_kernel("finish", r"%tid\.x", "0"), "finish: a race"),
    "a store is left out": (in_kernel("sweep", r"st\.global.*", ""), "finish: a read of unwritten memory"),
    "a misaligned load": (in_kernel("sweep", r"(ld\.global\.nc\.v2.*\[%rd\d+).*", r"\1+8];"), "sweep: misaligned"),
}


@pytest.mark.parametrize("name", FAULTS)
def test_the_stand_in_finds_a_planted_fault(job, name, monkeypatch):
    monkeypatch.setattr(devices.Trial, "judge", lambda *_: None)
    edit, fault = FAULTS[name]
    with stand_in.installed(edit=edit) as gpu, pytest.raises((DriverError, RoundTrip), match="ILLEGAL_ADDRESS"):
        launched(job, POINTS)
    assert gpu.faults == [fault]


@pytest.mark.parametrize(
    ("edit", "reason"),
    [
        (in_kernel("pack", r"sub\.rn", "add.rn"), "differed from the CPU's"),
        (in_kernel("sweep", r"st\.global.*", ""), "differed from the CPU's"),
        (in_kernel("finish", r"(st\.global\S*\s*\[%rd\d+)", r"\1+-8"), "wrote outside their buffers"),
    ],
)
def test_the_trial_at_first_use_refuses_wrong_kernels(job, edit, reason):
    with stand_in.installed(edit=edit) as gpu, children.logged("WARNING") as messages:
        for _ in range(2):
            with pytest.raises(RoundTrip, match=reason):
                devices.device(0).prepare(job)
        assert gpu.calls["cuModuleLoadData"] == 1 and reason in devices.summary()
    assert len(messages) == 1 and reason in messages[0]


@pytest.mark.parametrize("call", [name for name in stand_in.CALLS if name != "cuGetErrorName"])
def test_a_failure_of_any_call_means_the_round_trip(job, call):
    with stand_in.installed(failing=call) as gpu, children.logged("WARNING") as messages:
        for _ in range(2):
            with pytest.raises(RoundTrip, match=f"{call} failed with CUDA_ERROR_UNKNOWN"):
                devices.device(0).prepare(job)
    assert len(messages) == 1 and not gpu.faults
    assert not gpu.contexts or call == "cuCtxPopCurrent_v2"
    assert not gpu.allocations or call in ("cuMemFree_v2", "cuCtxPopCurrent_v2")


def test_a_shortage_of_memory_is_not_held_against_later_calls(job):
    with stand_in.installed() as gpu:
        gpu.room = 10_000
        with pytest.raises(devices.ShortOfMemory):
            devices.device(0).prepare(job)
        assert not gpu.allocations and not gpu.calls["cuModuleLoadData"]
        gpu.room = 10**6
        assert_close(launched(job, POINTS), sigjit.sig(POINTS, 4))


def test_no_driver_and_an_old_device_mean_the_round_trip(job, monkeypatch, capsys):
    monkeypatch.setenv("SIGJIT_GPU", "on")
    with stand_in.installed([(7, 0), (8, 6)]):
        with pytest.raises(RoundTrip, match=r"sm_70\) is older than sm_75"):
            devices.device(0).prepare(job)
        with pytest.raises(RoundTrip, match="no device 2"):
            devices.device(2)
        devices.device(1).prepare(job)
        sigjit.show_config()
    assert "on: Stand-in (sm_70), too old; Stand-in (sm_86), 1 kinds of call ready" in capsys.readouterr().out
    with stand_in.installed(), monkeypatch.context() as patch:
        patch.setattr(driver, "open_library", lambda: driver.ctypes.CDLL("libthereisnosuchdriver.so"))
        sigjit.show_config()
    assert "on: no device, because NVIDIA's driver cannot be loaded" in capsys.readouterr().out


def test_after_its_first_use_a_call_only_launches(job):
    plan, result = plans.plan_of(job), np.zeros((3, 340))
    scratch = np.empty(plan.scratch_bytes + 256, np.uint8)
    scratch = scratch[-scratch.ctypes.data % 256 :]
    with stand_in.installed() as gpu:
        (device := devices.device(0)).prepare(job)
        gpu.calls.clear(), gpu.launched.clear()
        gpu.calls["cuInit"] = 1
        for array in POINTS, result, scratch:
            gpu.adopt(array.ctypes.data, array.nbytes, array, is_written=array is POINTS)
        device.prepare(job, stream := 0x7F00_0000_5000)
        device.run(job, plan, plans.Buffers(POINTS.ctypes.data, 0, 0, result.ctypes.data, scratch.ctypes.data), stream)
        assert set(gpu.calls) == {"cuInit", "cuCtxPushCurrent_v2", "cuLaunchKernel", "cuCtxPopCurrent_v2"}
        assert gpu.launched == [(0, stream, name) for name in ("pack", "sweep", "finish")] and not result.any()
        gpu.synchronize(stream)
    assert_close(result, sigjit.sig(POINTS, 4))


def test_a_capture_asks_for_a_warm_up(job):
    with stand_in.installed() as gpu:
        gpu.capturing.add(stream := 0x5000)
        with pytest.raises(RuntimeError, match="warm-up"):
            devices.device(0).prepare(job, stream)
        gpu.capturing.clear()
        devices.device(0).prepare(job, stream)
        gpu.capturing.add(stream)
        devices.device(0).prepare(job, stream)
    assert gpu.calls["cuModuleLoadData"] == 1 and not gpu.contexts


def test_threads_share_each_devices_own_kernels(job):
    with stand_in.installed([(8, 0), (9, 0)]) as gpu, ThreadPoolExecutor(4) as pool:
        for result in pool.map(lambda number: launched(job, POINTS, ordinal=number % 2), range(8)):
            assert_close(result, sigjit.sig(POINTS, 4))
    assert gpu.calls["cuModuleLoadData"] == 2 and {ordinal for ordinal, _, _ in gpu.launched} == {0, 1}
