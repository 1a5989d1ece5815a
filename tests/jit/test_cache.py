"""The kernel cache saves compiles, and nothing that happens to it can change a result."""

import _thread
import ctypes
import errno
import gc
import os
import re
import stat
import sys
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

import children
import pytest
from children import logged, points

import sigjit
from sigjit._jit import compiler, disk_cache, llvm, permissions
from sigjit._jit.weak_values import WeakValues

pytest.importorskip("llvmlite")
posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX files and permissions")


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("SIGJIT_CACHE_DIR", str(tmp_path / "kernels"))
    return tmp_path / "kernels"


def kernel_text(number):
    return f"define i32 @kernel() {{ ret i32 {number} }}"


def obtain(number=1, target=None):
    """Get a kernel that returns `number`, as a new process would, and run it. Gives "compiled" or "cache hit"."""
    with logged() as messages, mock.patch.object(compiler, "_loaded", WeakValues()):
        code = compiler.compile_and_load(kernel_text(number), ["kernel"], target or compiler.host(), "a test")
    assert ctypes.CFUNCTYPE(ctypes.c_int)(code.addresses["kernel"])() == number
    (message,) = [message for message in messages if "cache is off" not in message]
    return re.match("compiled|cache hit", message).group()


def new_entry(folder, number):
    before = set(folder.glob("*"))
    assert obtain(number) == "compiled"
    (entry,) = set(folder.glob("*")) - before
    return entry


def a_day_of_work():
    from hashlib import sha256

    paths = children.points(40, 50, 3)
    with children.logged() as messages:
        results = [
            sigjit.sig(paths, 4),
            sigjit.sigbackprop(children.points(40, 39), paths, 3),
            sigjit.logsig(paths, sigjit.prepare(3, 3, "C")),
            sigjit.logsig(paths, sigjit.prepare(3, 4, "S")),
        ]
    return sha256(b"".join(result.tobytes() for result in results)).hexdigest(), [m.split()[0] for m in messages]


def test_second_process_compiles_nothing_and_any_cache_gives_the_same_bits(folder):
    bits, events = children.run(a_day_of_work)
    entries = list(folder.iterdir())
    assert len(entries) >= 4
    assert events == ["compiled"] * len(entries)
    assert children.run(a_day_of_work) == (bits, ["cache"] * len(entries))
    assert children.run(a_day_of_work, SIGJIT_NO_CACHE=1) == (bits, events)


def test_processes_race_to_fill_and_clear_the_cache(folder):
    def race():
        import ctypes

        from sigjit._jit import compiler

        for turn in range(120):
            text = f"define i32 @kernel() {{ ret i32 {turn % 3} }}"
            code = compiler.compile_and_load(text, ["kernel"], compiler.host(), "a race")
            assert ctypes.CFUNCTYPE(ctypes.c_int)(code.addresses["kernel"])() == turn % 3
            if turn % 7 == 6 and turn < 100:
                sigjit.clear_cache()

    for child in [children.start(race) for _ in range(3)]:
        children.finish(child)
    assert len(list(folder.iterdir())) == 3
    assert [obtain(number) for number in range(3)] == ["cache hit"] * 3


def test_entry_appears_whole_or_not_at_all(folder):
    """A reader that has the old entry open goes on seeing all of it."""
    disk_cache.write("key", b"old")
    (entry,) = folder.iterdir()
    os.link(entry, folder / "held")
    disk_cache.write("key", b"new")
    assert disk_cache.read("key") == b"new"
    assert (folder / "held").read_bytes().endswith(b"old")


DAMAGE = {
    "empty": lambda own, other: b"",
    "digest only": lambda own, other: own[:32],
    "cut in half": lambda own, other: own[: len(own) // 2],
    "one byte short": lambda own, other: own[:-1],
    "one byte long": lambda own, other: own + b"\0",
    "zeroed": lambda own, other: bytes(len(own)),
    "text": lambda own, other: b"not a kernel\n" * 100,
    "another kernel's entry": lambda own, other: other,
    "another kernel's code": lambda own, other: own[:32] + other[32:],
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_damaged_entry_is_compiled_again_and_mended(folder, damage):
    own, other = new_entry(folder, 1), new_entry(folder, 2)
    own.write_bytes(DAMAGE[damage](own.read_bytes(), other.read_bytes()))
    assert [obtain(), obtain()] == ["compiled", "cache hit"]


def test_a_flipped_bit_is_noticed_in_every_byte(folder):
    entry = new_entry(folder, 1)
    intact = entry.read_bytes()
    assert disk_cache.read(entry.stem) is not None
    for place, byte in enumerate(intact):
        entry.write_bytes(intact[:place] + bytes([byte ^ 1 << place % 8]) + intact[place + 1 :])
        assert disk_cache.read(entry.stem) is None


def test_code_for_another_cpu_or_llvm_is_not_reused(folder, monkeypatch):
    target = compiler.host()
    assert [obtain(), obtain()] == ["compiled", "cache hit"]
    assert obtain(target=target._replace(cpu="")) == "compiled"
    assert obtain(target=target._replace(features=f"{target.features},")) == "compiled"
    monkeypatch.setattr(llvm, "versions", lambda: ("99.0.0", "99.0.0"))
    assert obtain() == "compiled"
    settings = llvm.machine_settings(target)
    monkeypatch.setattr(llvm, "machine_settings", lambda _: settings | {"opt": 1})
    assert obtain() == "compiled"


def test_sve_is_never_asked_of_an_arm_cpu():
    with mock.patch("llvmlite.binding.get_process_triple", return_value="aarch64-unknown-linux-gnu"):
        assert llvm.find_host().features.endswith("-sve")


def test_few_writes_look_at_every_entry(folder, monkeypatch):
    looks, entries = [], disk_cache.entries
    monkeypatch.setattr(disk_cache, "MAX_BYTES", 2**20)
    monkeypatch.setattr(disk_cache, "entries", lambda path: looks.append(path) or entries(path))
    for number in range(400):
        disk_cache.write(disk_cache.key_for(number), b"code")
    assert 50 < len(looks) < 150
    assert 2**20 <= sum(size for _, size, _ in entries(folder)) < 1.1 * 2**20


@posix_only
@pytest.mark.parametrize("kind", ["link", "pipe", "folder", "writable"])
def test_only_a_private_plain_file_is_an_entry(folder, kind):
    entry = new_entry(folder, 1)
    moved = entry.rename(folder.parent / "moved")
    intact = moved.read_bytes()
    if kind == "link":
        entry.symlink_to(moved)
    elif kind == "writable":
        entry.write_bytes(intact)
        entry.chmod(0o666)
    else:
        os.mkfifo(entry) if kind == "pipe" else entry.mkdir()
    assert obtain() == "compiled"
    assert moved.read_bytes() == intact
    assert list(folder.iterdir()) == [entry]


@posix_only
@pytest.mark.parametrize("mode", [0o770, 0o707, 0o1777], ids=oct)
def test_folder_that_others_can_write_is_neither_read_nor_written(folder, mode):
    entry = new_entry(folder, 1)
    folder.chmod(mode)
    with mock.patch("grp.getgrgid", side_effect=KeyError):
        with logged("WARNING") as messages:
            assert disk_cache.usable_folder() is disk_cache.usable_folder() is None
        assert [obtain(1), obtain(2)] == ["compiled"] * 2
    assert messages == [f"the kernel cache is off, because other users can write to {folder}"]
    assert list(folder.iterdir()) == [entry]


@posix_only
@pytest.mark.parametrize(
    ("number", "name", "members", "is_used"),
    [(7, "me", [], True), (7, "me", ["you"], False), (7, "staff", [], False), (8, "me", [], False)],
)
def test_a_folder_made_under_umask_002_is_used_if_its_group_is_the_users_own(number, name, members, is_used):
    status = SimpleNamespace(st_uid=os.geteuid(), st_gid=number, st_mode=0o775)
    with (
        mock.patch("pwd.getpwuid", return_value=SimpleNamespace(pw_name="me", pw_gid=7)),
        mock.patch("grp.getgrgid", return_value=SimpleNamespace(gr_name=name, gr_mem=members)),
    ):
        assert permissions.is_private("folder", status) == is_used


@pytest.mark.parametrize(
    ("descriptor", "is_used"),
    [
        ("O:MED:AI(A;OICIID;FA;;;SY)(A;OICIID;FA;;;BA)(A;OICIID;FA;;;ME)", True),  # a user's own folder
        ("O:BAD:P(A;OICI;FA;;;SY)(A;OICI;FA;;;BA)(A;OICI;FA;;;OW)", True),  # as Python makes it for an administrator
        ("O:MED:(A;;FA;;;ME)(A;OICI;0x1200a9;;;BU)(A;;GXGR;;;WD)(D;;FA;;;BG)", True),  # others may read
        ("O:MED:AI(A;ID;FA;;;ME)(A;ID;0x1301bf;;;AU)", False),  # made at the top of a drive
        ("O:MED:(A;;FA;;;ME)(A;CIID;DCLCRPCR;;;BU)", False),  # others may add files
        ("O:MED:(A;;FA;;;ME)(A;OICIIO;GA;;;WD)", False),  # others may change the files in it
        ("O:MED:(A;;FA;;;ME)(A;;WD;;;S-1-5-21-9-1002)", False),  # another may change the list
        ("O:S-1-5-21-9-1002D:(A;;FA;;;ME)", False),
        ("O:MED:NO_ACCESS_CONTROL", False),
        ("O:MED:(XA;;FA;;;WD;(Member_of {SID(BU)}))", False),
        ("O:ME", False),
        ("", False),
    ],
)
def test_access_lists_of_windows(descriptor, is_used):
    me = "S-1-5-21-9-1001"
    assert permissions.is_private_descriptor(descriptor.replace("ME", me), me) == is_used


@pytest.mark.skipif(sys.platform != "win32", reason="needs the access lists of Windows")
@pytest.mark.parametrize("shared", ["folder", "entry"])
def test_what_everyone_can_write_to_on_windows_is_not_read(folder, shared):
    entry, descriptor, advapi32 = new_entry(folder, 1), ctypes.c_void_p(), ctypes.windll.advapi32
    assert obtain() == "cache hit"
    parse = advapi32.ConvertStringSecurityDescriptorToSecurityDescriptorW
    assert parse("D:(A;;FA;;;WD)", 1, ctypes.byref(descriptor), None)
    assert advapi32.SetFileSecurityW(str(folder if shared == "folder" else entry), 4, descriptor)
    assert obtain() == "compiled"


@posix_only
def test_another_users_folder_is_neither_read_nor_written(folder, monkeypatch):
    entry = new_entry(folder, 1)
    monkeypatch.setattr(os, "geteuid", lambda: folder.stat().st_uid + 1)
    assert [obtain(1), obtain(2)] == ["compiled"] * 2
    assert list(folder.iterdir()) == [entry]


@posix_only
def test_cache_is_private_whatever_the_umask(folder):
    previous = os.umask(0)
    try:
        entry = new_entry(folder, 1)
    finally:
        os.umask(previous)
    assert [stat.S_IMODE(path.stat().st_mode) for path in (folder, entry)] == [0o700, 0o600]


def test_read_only_folder_is_read_but_not_written(folder, monkeypatch):
    # Permissions do not bind root, so this is how a read-only mount answers.
    def refuse(*_):
        raise OSError(errno.EROFS, os.strerror(errno.EROFS))

    entry, real_open = new_entry(folder, 1), os.open
    monkeypatch.setattr(os, "open", lambda path, flags, *a: refuse() if flags & os.O_WRONLY else real_open(path, flags))
    for name in ("utime", "replace", "unlink"):
        monkeypatch.setattr(os, name, refuse)
    assert [obtain(1), obtain(2), obtain(2)] == ["cache hit", "compiled", "compiled"]
    sigjit.clear_cache()
    assert list(folder.iterdir()) == [entry]


@posix_only
def test_full_disk_leaves_no_part_of_an_entry(folder):
    def work_with_no_room():
        import resource

        resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))
        children.check_library()

    children.run(work_with_no_room)
    assert list(folder.iterdir()) == []


def test_folder_that_cannot_be_made(folder, monkeypatch):
    folder.write_text("a file")
    for path in (folder, folder / "below"):
        monkeypatch.setenv("SIGJIT_CACHE_DIR", str(path))
        assert [obtain(), obtain()] == ["compiled"] * 2
        sigjit.clear_cache()
    assert folder.read_text() == "a file"


@posix_only
def test_relative_folder_under_a_deleted_working_folder(folder, monkeypatch):
    folder.mkdir()
    monkeypatch.chdir(folder)
    folder.rmdir()
    monkeypatch.setenv("SIGJIT_CACHE_DIR", "kernels")
    assert obtain() == "compiled"


def test_least_recently_used_entries_go_when_the_cache_is_full(folder, monkeypatch):
    entries = [new_entry(folder, number) for number in range(3)]
    monkeypatch.setattr(disk_cache, "MAX_BYTES", sum(size for _, size, _ in disk_cache.entries(folder)))
    for age, entry in enumerate(entries):
        os.utime(entry, (1e9 + age, 1e9 + age))
    assert obtain(0) == "cache hit"
    newest = new_entry(folder, 3)
    assert set(folder.iterdir()) == {entries[0], entries[2], newest}


def test_clearing_spares_other_files_and_loaded_code(folder):
    s, paths = sigjit.prepare(2, 3, "C"), points(9, 5, 2)
    before = sigjit.logsig(paths, s)
    new_entry(folder, 1)
    (folder / "notes.txt").write_text("mine")
    sigjit.clear_cache()
    assert [path.name for path in folder.iterdir()] == ["notes.txt"]
    assert (sigjit.logsig(paths, s) == before).all()
    assert obtain() == "compiled"


@pytest.mark.parametrize(("setting", "off"), [("1", True), ("yes", True), ("0", False), ("", False)])
def test_turning_the_cache_off(folder, monkeypatch, setting, off):
    new_entry(folder, 1)
    monkeypatch.setenv("SIGJIT_NO_CACHE", setting)
    assert [obtain(1), obtain(2)] == ["compiled" if off else "cache hit", "compiled"]
    assert len(list(folder.iterdir())) == (1 if off else 2)


@pytest.mark.skipif(sys.platform != "linux", reason="other systems have other folders")
@pytest.mark.parametrize(("variable", "place"), [("HOME", ".cache/sigjit"), ("XDG_CACHE_HOME", "sigjit")])
def test_default_folder_is_the_users_own(tmp_path, monkeypatch, variable, place):
    monkeypatch.delenv("SIGJIT_CACHE_DIR")
    monkeypatch.delenv("XDG_CACHE_HOME", raising=False)
    monkeypatch.setenv(variable, str(tmp_path))
    new_entry(tmp_path / place, 1)
    if variable == "HOME":
        monkeypatch.setenv("XDG_CACHE_HOME", "relative")
        assert obtain(1) == "cache hit"


def test_no_text_of_the_users_reaches_code_or_file_names(folder):
    assert sigjit.prepare(2, 4, " c  Cc").llvm_ir() == sigjit.prepare(2, 4, "C").llvm_ir()
    new_entry(folder, 1)
    assert all(re.fullmatch(r"[0-9a-f]{64}\.sigjit-kernel", Path(entry).name) for entry in folder.iterdir())


def test_code_is_shared_while_in_use_and_then_freed(folder):
    def load():
        return compiler.compile_and_load(kernel_text(7), ["kernel"], compiler.host(), "a test")

    gc.collect()
    threads = _thread._count()
    others, code = set(compiler.loaded_code()), load()
    assert load() is code
    assert set(compiler.loaded_code()) == others | {code}
    del code
    children.wait_for_threads(threads)
    assert set(compiler.loaded_code()) == others


@pytest.mark.extras
@pytest.mark.parametrize(
    ("call", "shapes"),
    [
        ("sig(zeros((8, 2**15 // d**2 + 50, d)), 2, dtype='float64')", 300),
        ("logsigjoin(zeros(d), zeros(d), prepare(d, 1, 'C'))", 1100),
    ],
)
def test_code_in_memory_is_bounded(call, shapes):
    def most_kernels_held(call, shapes):
        import gc

        from sigjit._jit import compiler, fused_steps, increments, llvm, packing

        # Empty kernels are as good to count, and far quicker to make.
        fused = fused_steps.fused_names(compiler.host().vector(8)).values()
        names = ("kernel", *packing.NAMES, *increments.LOADING_NAMES, *fused)
        empty = llvm.object_code("".join(f"define void @{name}() {{ ret void }}" for name in names), compiler.host())
        llvm.object_code = lambda *_: empty
        counts = []
        with children.logged() as messages:
            for d in range(4, 4 + shapes):
                children.evaluate(call, d=d)
                if d % 20 == 0:
                    gc.collect()
                    counts.append(len(compiler.loaded_code()))
        return len(messages), max(counts)

    compiled, held = children.run(most_kernels_held, call, shapes, SIGJIT_NO_CACHE=1)
    assert compiled > 0.9 * shapes
    assert held < 0.6 * compiled
