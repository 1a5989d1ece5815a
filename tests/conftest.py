import importlib.machinery
import importlib.util
import os
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parent.parent

# `python -m pytest` puts the checkout first on the path, where it would hide the installed package.
if not any((ROOT / "sigjit" / "_api" / f"products{end}").exists() for end in importlib.machinery.EXTENSION_SUFFIXES):
    sys.path[:] = [entry for entry in sys.path if Path(entry or ".").resolve() != ROOT]


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_make_scheduler(config, log):
    """Slow tests stand together, so an idle worker takes over those that wait for another."""
    from xdist.scheduler import WorkStealingScheduling

    return WorkStealingScheduling(config, log) if config.getvalue("dist") == "load" else None


@pytest.fixture(scope="session", autouse=True)
def _own_settings(tmp_path_factory):
    """The tests neither read nor fill the user's cache, and all but their small calls get generated code at once."""
    import children

    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("SIGJIT_CACHE_DIR", str(tmp_path_factory.mktemp("kernels")))
        for variable in ("SIGJIT_NO_CACHE", "SIGJIT_NUM_THREADS"):
            patch.delenv(variable, raising=False)
        for name, value in children.EAGER.items():
            patch.setattr(f"sigjit._base.tuning.{name}", value)
        # Child processes must not find the checkout either.
        patch.chdir(tmp_path_factory.mktemp("work"))
        yield


@pytest.fixture(scope="session")
def drop_in():
    """Our `iisignature` module, even where the real one is installed and wins the name."""
    import sigjit

    path = os.path.join(os.path.dirname(sigjit.__path__[0]), "iisignature.py")
    spec = importlib.util.spec_from_file_location("iisignature", path)
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


@pytest.fixture(scope="session")
def peer():
    """The real iisignature."""
    for folder in sys.path:
        spec = importlib.machinery.PathFinder.find_spec("iisignature", [folder])
        if spec is not None and spec.origin and not spec.origin.endswith(".py"):
            module = importlib.util.module_from_spec(spec)
            spec.loader.exec_module(module)
            return module
    pytest.skip("the real iisignature is not installed")
