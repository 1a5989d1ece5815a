"""The few calls of NVIDIA's driver that run PTX, through ctypes."""

import ctypes
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from ctypes import byref, c_char_p, c_int, c_size_t, c_uint, c_uint64, c_void_p
from typing import Any

from .._base.arrays import Array
from .kernels.writer import BLOCK_THREADS

_OUT_OF_MEMORY = 2
_MAJOR, _MINOR = 75, 76  # the attributes that give a device's compute capability
_PARAMETERS = {
    "cuInit": [c_uint],
    "cuGetErrorName": [c_int, c_void_p],
    "cuDeviceGetCount": [c_void_p],
    "cuDeviceGet": [c_void_p, c_int],
    "cuDeviceGetName": [c_void_p, c_int, c_int],
    "cuDeviceGetAttribute": [c_void_p, c_int, c_int],
    "cuDevicePrimaryCtxRetain": [c_void_p, c_int],
    "cuCtxPushCurrent_v2": [c_void_p],
    "cuCtxPopCurrent_v2": [c_void_p],
    "cuModuleLoadData": [c_void_p, c_char_p],
    "cuModuleGetFunction": [c_void_p, c_void_p, c_char_p],
    "cuLaunchKernel": [c_void_p, *[c_uint] * 7, c_void_p, c_void_p, c_void_p],
    "cuStreamIsCapturing": [c_void_p, c_void_p],
    "cuMemAlloc_v2": [c_void_p, c_size_t],
    "cuMemFree_v2": [c_uint64],
    "cuMemcpyHtoD_v2": [c_uint64, c_void_p, c_size_t],
    "cuMemcpyDtoH_v2": [c_void_p, c_uint64, c_size_t],
}


class DriverError(RuntimeError):
    """NVIDIA's driver is missing, or one of its calls has failed."""


class OutOfMemoryError(DriverError):
    pass


def open_library() -> Any:
    return ctypes.CDLL("nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1")


class Driver:
    def __init__(self) -> None:
        try:
            library = open_library()
            self._functions = {name: getattr(library, name) for name in _PARAMETERS}
        except (OSError, AttributeError) as error:
            raise DriverError(f"NVIDIA's driver cannot be loaded ({error})") from error
        for name, function in self._functions.items():
            function.argtypes, function.restype = _PARAMETERS[name], c_int
        self._call("cuInit", 0)

    def _call(self, name: str, *arguments: Any) -> None:
        if status := self._functions[name](*arguments):
            self._functions["cuGetErrorName"](status, byref(text := c_char_p()))
            kind = OutOfMemoryError if status == _OUT_OF_MEMORY else DriverError
            raise kind(f"{name} failed with {text.value.decode() if text.value else status}")

    def _ask(self, name: str, kind: Any, *arguments: Any) -> int:
        self._call(name, byref(answer := kind()), *arguments)
        return int(answer.value)

    def device_count(self) -> int:
        return self._ask("cuDeviceGetCount", c_int)

    def describe(self, ordinal: int) -> tuple[str, tuple[int, int]]:
        """Return a device's name and its compute capability."""
        device, name = self._ask("cuDeviceGet", c_int, ordinal), ctypes.create_string_buffer(256)
        self._call("cuDeviceGetName", name, len(name), device)
        major, minor = (self._ask("cuDeviceGetAttribute", c_int, part, device) for part in (_MAJOR, _MINOR))
        return name.value.decode(errors="replace"), (major, minor)

    def primary_context(self, ordinal: int) -> int:
        """Return the context that PyTorch and XLA use. It is kept until the process ends."""
        return self._ask("cuDevicePrimaryCtxRetain", c_void_p, self._ask("cuDeviceGet", c_int, ordinal))

    @contextmanager
    def within(self, context: int) -> Iterator[None]:
        """Autograd's and XLA's threads may have no context, or another device's."""
        self._call("cuCtxPushCurrent_v2", context)
        try:
            yield
        finally:
            self._call("cuCtxPopCurrent_v2", byref(c_void_p()))

    def load(self, ptx: bytes, names: list[str]) -> dict[str, int]:
        module = self._ask("cuModuleLoadData", c_void_p, ptx)
        return {name: self._ask("cuModuleGetFunction", c_void_p, module, name.encode()) for name in names}

    def launch(self, function: int, threads: int, stream: int, pointers: int) -> None:
        """`pointers` is the address of the arguments' addresses."""
        blocks = -(-threads // BLOCK_THREADS)
        self._call("cuLaunchKernel", function, blocks, 1, 1, BLOCK_THREADS, 1, 1, 0, stream, pointers, None)

    def is_capturing(self, stream: int) -> bool:
        self._call("cuStreamIsCapturing", stream, byref(status := c_int()))
        return bool(status.value)

    def upload(self, array: Array) -> int:
        """Copy an array to new memory, in order with the default stream."""
        address = self._ask("cuMemAlloc_v2", c_uint64, array.nbytes)
        try:
            self._call("cuMemcpyHtoD_v2", address, array.ctypes.data, array.nbytes)
        except DriverError:
            self.free(address)
            raise
        return address

    def download(self, address: int, array: Array) -> None:
        """Wait for the default stream, and fill an array."""
        self._call("cuMemcpyDtoH_v2", array.ctypes.data, address, array.nbytes)

    def free(self, address: int) -> None:
        self._call("cuMemFree_v2", address)
