"""Find and build the revisions that regression.py and compare.py set side by side, and run scripts with them."""

from __future__ import annotations

import importlib.util
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).resolve().parents[2]


class RevisionError(Exception):
    """A revision cannot be found, built or run."""


class Build(NamedTuple):
    name: str
    package: Path


def run(purpose: str, *command: object, environment: dict[str, str] | None = None) -> str:
    done = subprocess.run([str(word) for word in command], env=environment, capture_output=True, text=True)
    if done.returncode:
        raise RevisionError(f"cannot {purpose}:\n{done.stdout[-2000:]}{done.stderr[-2000:]}".rstrip())
    return done.stdout


def resolve(revision: str) -> str:
    """A commit's hash, one of the two pseudo-revisions, or the absolute path of a package that is already built."""
    if revision in ("working", "installed"):
        return revision
    for package in (Path(revision, "sigjit"), Path(revision)):
        if package.name == "sigjit" and (package / "__init__.py").is_file():
            return str(package.absolute())
    words = "rev-parse", "--verify", "--end-of-options", f"{revision}^{{commit}}"
    return run(f"find the revision {revision!r}", "git", "-C", ROOT, *words).strip()


def build(revision: str, scratch: Path) -> Path:
    """The folder of the package, ready to import."""
    if Path(revision).is_absolute():
        return Path(revision)
    if revision == "installed":
        spec = importlib.util.find_spec("sigjit")
        if spec is None or spec.origin is None:
            raise RevisionError("sigjit is not installed in this environment")
        return Path(spec.origin).parent
    source, target = scratch / f"{revision}-source", scratch / revision
    if target.exists():
        return target / "sigjit"
    print(f"Building {revision[:12]}", file=sys.stderr)
    if revision == "working":
        listing = run("list the checkout", "git", "-C", ROOT, "ls-files", "-coz", "--exclude-standard")
        for name in listing.split("\0"):
            if (ROOT / name).is_file():
                (source / name).parent.mkdir(parents=True, exist_ok=True)
                shutil.copy(ROOT / name, source / name)
    else:
        archive = scratch / f"{revision}.tar"
        source.mkdir()
        run(f"export {revision}", "git", "-C", ROOT, "archive", "-o", archive, revision)
        run(f"unpack {revision}", "tar", "-xf", archive, "-C", source)
    has_tools = all(map(importlib.util.find_spec, ("mesonpy", "Cython"))) and all(map(shutil.which, ("meson", "ninja")))
    options = ["--no-deps", "--target", target, *["--no-build-isolation"] * has_tools]
    run(f"build {revision}", sys.executable, "-m", "pip", "install", *options, source)
    return target / "sigjit"


@contextmanager
def environment_for(side: Build) -> Iterator[dict[str, str]]:
    """The environment of a process that imports this build and the harness."""
    with tempfile.TemporaryDirectory() as folder:
        # The folder holds nothing but this package, so that no other library changes with the revision.
        Path(folder, "sigjit").symlink_to(side.package)
        yield os.environ | {"PYTHONPATH": os.pathsep.join([folder, str(ROOT / "benchmarks")])}


def check_imported(side: Build, found: str) -> None:
    if Path(found).resolve() != side.package.resolve():
        raise RevisionError(f"{found} was imported in place of {side.name}: is it an editable install?")
