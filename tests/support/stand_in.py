"""A stand-in for NVIDIA's driver. It takes the real launcher's calls and the real PTX, and runs that on this CPU.

It holds launches until their stream is waited for. It checks contexts, bounds, alignment, reads of unwritten memory,
and words that two threads touch. A fault spoils every later call, as it does on a device.
"""

import ctypes
import shutil
import subprocess
import sysconfig
import tempfile
import threading
from collections import Counter, defaultdict
from contextlib import contextmanager
from ctypes import POINTER, c_char_p, c_int, c_size_t, c_uint, c_uint64, c_void_p
from functools import cache
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from ptx_to_c import translated

from sigjit._cuda import devices, driver

_SUCCESS, _INVALID_VALUE, _NOT_INITIALIZED, _INVALID_CONTEXT, _ILLEGAL_ADDRESS, _UNKNOWN = 0, 1, 3, 201, 700, 999
_NAMES = {_ILLEGAL_ADDRESS: b"CUDA_ERROR_ILLEGAL_ADDRESS", _UNKNOWN: b"CUDA_ERROR_UNKNOWN"}
_OUT_OF_MEMORY = 2
_FIRST_CONTEXT = 0x7F00_0000_C000
_HANDLE = POINTER(c_void_p)
# From the driver's documentation. Those from cuModuleLoadData on need a context.
_PROTOTYPES = {
    "cuInit": [c_uint],
    "cuGetErrorName": [c_int, POINTER(c_char_p)],
    "cuDeviceGetCount": [POINTER(c_int)],
    "cuDeviceGet": [POINTER(c_int), c_int],
    "cuDeviceGetName": [c_void_p, c_int, c_int],
    "cuDeviceGetAttribute": [POINTER(c_int), c_int, c_int],
    "cuDevicePrimaryCtxRetain": [_HANDLE, c_int],
    "cuCtxPushCurrent_v2": [c_void_p],
    "cuCtxPopCurrent_v2": [_HANDLE],
    "cuModuleLoadData": [_HANDLE, c_char_p],
    "cuModuleGetFunction": [_HANDLE, c_void_p, c_char_p],
    "cuLaunchKernel": [c_void_p, *[c_uint] * 7, c_void_p, POINTER(POINTER(c_uint64)), c_void_p],
    "cuStreamIsCapturing": [c_void_p, POINTER(c_int)],
    "cuMemAlloc_v2": [POINTER(c_uint64), c_size_t],
    "cuMemFree_v2": [c_uint64],
    "cuMemcpyHtoD_v2": [c_uint64, c_void_p, c_size_t],
    "cuMemcpyDtoH_v2": [c_void_p, c_uint64, c_size_t],
}
CALLS = list(_PROTOTYPES)


def tool(name):
    """Find one of NVIDIA's programs, from PyPI or from its toolkit."""
    return next(Path(sysconfig.get_path("purelib")).glob(f"nvidia/*/bin/{name}"), None) or shutil.which(name)


def compiled(source, *flags, compiler="cc"):
    if not shutil.which(compiler):
        pytest.skip(f"there is no {compiler}")
    with tempfile.TemporaryDirectory() as folder:
        command = [compiler, "-shared", "-fPIC", *flags, "-", "-o", f"{folder}/library.so", "-lm"]
        subprocess.run(command, input=source, text=True, check=True)
        return ctypes.CDLL(f"{folder}/library.so")


@cache
def _built(ptx):
    if tool("ptxas"):
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "module.ptx").write_text(ptx)
            subprocess.run([tool("ptxas"), "-O0", "-arch=sm_75", "module.ptx"], cwd=folder, check=True)
    source, counts = translated(ptx)
    library = compiled(Path(__file__).with_suffix(".c").read_text() + source, "-fwrapv", "-ffp-contract=off", "-xc")
    library.launch.argtypes, library.launch.restype = (
        [c_void_p, c_void_p, c_int, c_int, c_int, c_void_p, c_int],
        c_char_p,
    )
    return library, counts


class StandIn:
    def __init__(self, capabilities=((9, 0),), *, holds=True, failing=None, edit=str):
        """The call that is `failing` fails. An `edit` plants a fault in the PTX."""
        self.capabilities, self.holds, self.failing, self.edit = capabilities, holds, failing, edit
        self.calls, self.faults, self.capturing, self.queues = Counter(), [], set(), defaultdict(list)
        self.launched, self.allocations, self.room = [], {}, 2**31
        self._handles, self._thread, self._lock, self._launches = [None], threading.local(), threading.RLock(), 0
        for name, prototype in _PROTOTYPES.items():
            callback = ctypes.CFUNCTYPE(c_int, *prototype)(lambda *given, name=name: self._enter(name, given))
            self._handles.append(callback)
            setattr(self, name, ctypes.CFUNCTYPE(c_int)(ctypes.cast(callback, c_void_p).value))  # bare, as from a DLL

    @property
    def contexts(self):
        return vars(self._thread).setdefault("contexts", [])

    def _enter(self, name, given):
        with self._lock:
            self.calls[name] += 1
            needs_context = CALLS.index(name) >= CALLS.index("cuModuleLoadData")
            if name == self.failing:
                return _UNKNOWN
            if name not in ("cuInit", "cuGetErrorName") and not self.calls["cuInit"]:
                return _NOT_INITIALIZED
            if needs_context and not self.contexts:
                return _INVALID_CONTEXT
            try:
                status = _ILLEGAL_ADDRESS if needs_context and self.faults else getattr(self, f"_{name}")(*given)
            except Exception as error:  # ctypes would only print it
                self.faults.append(f"{name}: {error!r}")
                return _UNKNOWN
            return status or _SUCCESS

    def _new_handle(self, item):
        self._handles.append((self.contexts[-1], item))
        return len(self._handles) - 1 << 32  # so that one that is cut to an int is wrong

    def _item(self, handle):
        context, item = self._handles[handle >> 32]
        assert context == self.contexts[-1], "it belongs to another context"
        return item

    def adopt(self, address, size, owner, *, is_written=True):
        """Count some memory as the device's, as a framework's allocator would have it."""
        with self._lock:
            for start in [
                start for start, own in self.allocations.items() if start < address + size and address < start + own[0]
            ]:
                del self.allocations[start]
            words = np.zeros((-(-size // 4), 4), np.int32)
            words[:, 0] = is_written
            self.allocations[address] = size, words, owner

    def synchronize(self, stream=0):
        with self._lock:
            queue, self.queues[stream] = self.queues[stream], []
            self.replay(queue)

    def replay(self, launches):
        listed = [(start, size, words.ctypes.data) for start, (size, words, _) in self.allocations.items()]
        table = np.array(listed, np.uint64)
        for library, name, arguments, blocks, lanes in launches:
            self._launches += 1
            sizes = blocks, lanes, self._launches, table.ctypes.data, len(table)
            if not self.faults and (fault := library.launch(library[f"kernel_{name}"], arguments.ctypes.data, *sizes)):
                self.faults.append(f"{name}: {fault.decode()}")

    def _cuInit(self, flags):
        return _INVALID_VALUE if flags else _SUCCESS

    def _cuGetErrorName(self, status, name):
        name[0] = _NAMES.get(status)

    def _cuDeviceGetCount(self, count):
        count[0] = len(self.capabilities)

    def _cuDeviceGet(self, device, ordinal):
        device[0] = 100 + range(len(self.capabilities))[ordinal]

    def _cuDeviceGetName(self, name, room, device):
        ctypes.memmove(name, b"Stand-in\0", min(room, 9))

    def _cuDeviceGetAttribute(self, value, attribute, device):
        value[0] = self.capabilities[device - 100][{75: 0, 76: 1}[attribute]]

    def _cuDevicePrimaryCtxRetain(self, context, device):
        context[0] = _FIRST_CONTEXT + device - 100

    def _cuCtxPushCurrent_v2(self, context):
        assert context - _FIRST_CONTEXT in range(len(self.capabilities))
        self.contexts.append(context)

    def _cuCtxPopCurrent_v2(self, context):
        context[0] = self.contexts.pop()

    def _cuModuleLoadData(self, module, ptx):
        module[0] = self._new_handle(_built(self.edit(ptx.decode())))

    def _cuModuleGetFunction(self, function, module, name):
        library, counts = self._item(module)
        function[0] = self._new_handle((library, name.decode(), counts[name.decode()]))

    def _cuLaunchKernel(self, function, blocks, y, z, lanes, lane_y, lane_z, shared_bytes, stream, pointers, extra):
        if not (0 < blocks < 2**31 and 0 < lanes <= 1024 and y == z == lane_y == lane_z == 1) or shared_bytes or extra:
            return _INVALID_VALUE
        (library, name, count), stream = self._item(function), stream or 0
        arguments = np.array([pointers[index][0] for index in range(count)], np.uint64)
        self.queues[stream].append((library, name, arguments, blocks, lanes))
        self.launched.append((self.contexts[-1] - _FIRST_CONTEXT, stream, name))
        if not self.holds and stream not in self.capturing:
            self.synchronize(stream)

    def _cuStreamIsCapturing(self, stream, status):
        status[0] = stream in self.capturing

    def _cuMemAlloc_v2(self, address, size):
        assert size and not self.capturing
        if size > self.room:
            return _OUT_OF_MEMORY
        memory = np.empty(size + 256, np.uint8)
        address[0] = memory.ctypes.data + -memory.ctypes.data % 256
        self.adopt(address[0], size, memory, is_written=False)

    def _cuMemFree_v2(self, address):
        self.synchronize()
        del self.allocations[address]

    def _cuMemcpyHtoD_v2(self, address, source, size):
        self.synchronize()
        assert size <= self.allocations[address][0]
        self.allocations[address][1][: -(-size // 4), 0] = 1
        ctypes.memmove(address, source, size)

    def _cuMemcpyDtoH_v2(self, target, address, size):
        self.synchronize()
        if self.faults:
            return _ILLEGAL_ADDRESS
        assert size <= self.allocations[address][0], "out of bounds"
        assert self.allocations[address][1][: size // 4, 0].all(), "a read of unwritten memory"
        ctypes.memmove(target, address, size)


@contextmanager
def installed(*arguments, **options):
    stand_in = StandIn(*arguments, **options)
    with mock.patch.object(driver, "open_library", lambda: stand_in), mock.patch.object(devices, "_found", None):
        yield stand_in
