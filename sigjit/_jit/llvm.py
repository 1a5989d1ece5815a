"""The only module that imports llvmlite. It finds the host, compiles IR to object code, and loads that.

llvmlite has one global lock, and a child forked while it is held could never compile. Nor does it survive a
KeyboardInterrupt at an arbitrary line. So every use of it, freeing included, runs on a thread that gets no
signals, and under our own lock, which a fork waits for.
"""

import _thread
import atexit
import sys
import weakref
from collections.abc import Callable, Sequence
from functools import wraps
from typing import Any, ParamSpec, TypeVar

from .._base.forks import lock
from .target import Target, describe_target

_OLDEST_LLVMLITE = (0, 45)  # the first with opaque pointers

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")

_compiler_thread = _thread._local()

# Engines are freed at the next load. A weak reference's callback could swallow a KeyboardInterrupt, so none has one.
_engines: "list[tuple[weakref.ref[LoadedCode], Any]]" = []


class JitUnavailableError(Exception):
    """Generated code cannot run in this process. The message says why."""


@atexit.register
def _let_the_compiler_finish() -> None:
    """After Ctrl-C it may still be running, and LLVM must not be torn down beneath it."""
    with lock:
        pass


def on_compiler_thread(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    @wraps(function)
    def call(*arguments: _Arguments.args, **options: _Arguments.kwargs) -> _Result:
        if getattr(_compiler_thread, "inside", False) or sys.is_finalizing():  # no thread can run then
            return function(*arguments, **options)
        results: list[_Result] = []
        errors: list[BaseException] = []
        done = _thread.allocate_lock()
        done.acquire()

        def work() -> None:
            try:
                _compiler_thread.inside = True
                with lock:
                    results.append(function(*arguments, **options))
            except BaseException as error:
                errors.append(error)
            finally:
                _compiler_thread.inside = False
                done.release()

        try:
            _thread.start_new_thread(work, ())
        except RuntimeError:  # the system has no more threads to give
            work()
        while not done.acquire(timeout=0.2):
            pass
        if errors:
            raise errors.pop()
        return results[0]

    return call


class LoadedCode:
    """Executable functions, which stay in memory as long as this object."""

    def __init__(self, engine: Any, addresses: dict[str, int], size: int) -> None:
        self.addresses = addresses
        self.size = size
        _engines.append((weakref.ref(self), engine))


def _binding() -> Any:
    import llvmlite.binding

    return llvmlite.binding


@on_compiler_thread
def find_host() -> Target:
    try:
        binding = _binding()
        if tuple(map(int, versions()[0].split(".")[:2])) < _OLDEST_LLVMLITE:
            raise JitUnavailableError(f"llvmlite {versions()[0]} is older than 0.45")
        binding.initialize_native_target()
        binding.initialize_native_asmprinter()
    except (ImportError, OSError, RuntimeError) as error:
        raise JitUnavailableError(f"llvmlite cannot be loaded ({error})") from error
    _check_executable_memory()
    try:
        features = binding.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot list them on every system
        features = ""
    triple = binding.get_process_triple()
    if triple.startswith(("aarch64", "arm64")):  # a CPU's name can imply SVE that the system has turned off
        features = ",".join([*filter(None, features.split(",")), "-sve"])
    return describe_target(triple, binding.get_host_cpu_name(), features)


@on_compiler_thread
def versions() -> tuple[str, str]:
    """Return the versions of llvmlite and of its LLVM."""
    import llvmlite

    return llvmlite.__version__, ".".join(map(str, _binding().llvm_version_info))


def _check_executable_memory() -> None:
    # Where the system refuses it, loading succeeds and the first call crashes.
    try:
        _binding().check_jit_execution()
    except OSError as error:
        raise JitUnavailableError("the system refuses executable memory") from error


def machine_settings(target: Target) -> dict[str, Any]:
    # The default code model follows the host, and 32-bit x86 has no large one.
    model = "small" if target.triple.startswith("i") else "jitdefault"
    return {"cpu": target.cpu, "features": target.features, "opt": 2, "codemodel": model, "jit": True}


def _machine(target: Target) -> Any:
    binding = _binding()
    if target.triple != binding.get_process_triple():
        binding.initialize_all_targets()
        binding.initialize_all_asmprinters()
    return binding.Target.from_triple(target.triple).create_target_machine(**machine_settings(target))


@on_compiler_thread
def _emit(text: str, target: Target, emitter: str) -> Any:
    with (
        _binding().create_context() as context,
        _machine(target) as machine,
        _binding().parse_assembly(text, context) as module,
    ):
        module.triple = target.triple
        module.verify()
        return getattr(machine, emitter)(module)


def object_code(text: str, target: Target) -> bytes:
    return bytes(_emit(text, target, "emit_object"))


def assembly(text: str, target: Target) -> str:
    return str(_emit(text, target, "emit_assembly"))


@on_compiler_thread
def load(code: bytes, names: Sequence[str], target: Target) -> LoadedCode:
    binding = _binding()
    for entry in [entry for entry in _engines if entry[0]() is None]:
        _engines.remove(entry)
        entry[1].close()
    _check_executable_memory()
    # The engine takes over its module and its machine.
    engine = binding.create_mcjit_compiler(binding.parse_assembly(""), _machine(target))
    engine.add_object_file(binding.ObjectFileRef.from_data(code))
    engine.finalize_object()
    loaded = LoadedCode(engine, {name: engine.get_function_address(name) for name in names}, len(code))
    if not all(loaded.addresses.values()):
        raise RuntimeError(f"generated code lacks one of the functions {', '.join(names)}")
    return loaded
