"""Whether only this user, and those who control the machine anyway, can have written to a file or a folder."""

import os
import re
import stat
import sys
from contextlib import suppress
from functools import cache

# Windows describes who may do what in SDDL, which has two letters for each well-known account and each right.
_WINDOWS_TRUSTED = {"SY", "BA", "LA", "CO", "OW"}  # the system, its administrators, and stand-ins for the owner
_WINDOWS_READING = {"FR", "FX", "GR", "GX", "RC", "CC", "SW", "WP", "LO"}
_WINDOWS_READING_MASK = 0xA01200A9  # the same rights, as bits


def is_private(path: str, status: os.stat_result) -> bool:
    if sys.platform == "win32":
        return is_private_descriptor(_security_descriptor(path), _windows_user())
    if status.st_uid != os.geteuid() or status.st_mode & stat.S_IWOTH:
        return False
    return not status.st_mode & stat.S_IWGRP or _is_own_group(status.st_gid)


def _is_own_group(number: int) -> bool:
    """Systems that set a umask of 002 give each user a group of the same name, with no other member."""
    if sys.platform == "win32" or number == 0:  # some containers put every user in root's group
        return False
    import grp
    import pwd

    with suppress(KeyError):
        user, group = pwd.getpwuid(os.geteuid()), grp.getgrgid(number)
        return number == user.pw_gid and group.gr_name == user.pw_name and set(group.gr_mem) <= {user.pw_name}
    return False


def is_private_descriptor(descriptor: str, user: str) -> bool:
    """Judge an owner and an access list in SDDL. One that is absent, or not understood, lets everyone write."""
    trusted = _WINDOWS_TRUSTED | {user}
    parts = re.fullmatch(r"O:([\w-]+)D:[A-Z]*((?:\([^()]*\))*)", descriptor)
    if parts is None or parts[1] not in trusted:
        return False
    entries = (entry.split(";") for entry in re.findall(r"\((.*?)\)", parts[2]))
    return all(kind == "D" or account in trusted or _only_reads(rights) for kind, _, rights, *_, account in entries)


def _only_reads(rights: str) -> bool:
    if rights.startswith("0x"):
        return not int(rights, 16) & ~_WINDOWS_READING_MASK
    return set(re.findall("..", rights)) <= _WINDOWS_READING


if sys.platform == "win32":
    import ctypes

    _advapi32, _kernel32 = ctypes.WinDLL("advapi32"), ctypes.WinDLL("kernel32")
    _OWNER_AND_ACCESS_LIST = 5

    def _security_descriptor(path: str) -> str:
        size, text = ctypes.c_ulong(), ctypes.c_wchar_p()
        _advapi32.GetFileSecurityW(path, _OWNER_AND_ACCESS_LIST, None, 0, ctypes.byref(size))
        descriptor = ctypes.create_string_buffer(size.value)
        if _advapi32.GetFileSecurityW(path, _OWNER_AND_ACCESS_LIST, descriptor, size, ctypes.byref(size)):
            to_text = _advapi32.ConvertSecurityDescriptorToStringSecurityDescriptorW
            to_text(descriptor, 1, _OWNER_AND_ACCESS_LIST, ctypes.byref(text), None)
        return _take(text)

    @cache
    def _windows_user() -> str:
        own_token, token_user = ctypes.c_void_p(-4), 1
        # The answer starts with a pointer to the user's identifier, which follows it.
        answer, size, text = (ctypes.c_void_p * 32)(), ctypes.c_ulong(), ctypes.c_wchar_p()
        if _advapi32.GetTokenInformation(own_token, token_user, answer, ctypes.sizeof(answer), ctypes.byref(size)):
            _advapi32.ConvertSidToStringSidW(ctypes.c_void_p(answer[0]), ctypes.byref(text))
        return _take(text)

    def _take(text: ctypes.c_wchar_p) -> str:
        """Copy and free a string that Windows has allocated. It is empty if the call failed."""
        copy = text.value or ""
        _kernel32.LocalFree(text)
        return copy
