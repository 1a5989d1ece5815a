"""The manual's examples run, and its links lead somewhere."""

import pkgutil
import re
from pathlib import Path

import pytest

import sigjit
import sigjit.tensor

ROOT = Path(__file__).resolve().parents[2]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL)


def with_marks(page):
    code = "".join(blocks(page, "python"))
    needs_framework = re.search(r"sklearn|sigjit\.(torch|jax|signatory|dask|sigtopath|PathBatch)", code)
    marks = [pytest.mark.peers] if "import esig" in code else [pytest.mark.extras] if needs_framework else []
    return pytest.param(page, id=page.name, marks=marks)


@pytest.mark.parametrize("page", [with_marks(page) for page in PAGES if blocks(page, "python")])
def test_examples_run(page):
    names = {"__name__": "__main__"}
    for block in blocks(page, "python"):
        if "llvm_ir()" in block:
            pytest.importorskip("llvmlite")
        exec(compile(block, str(page), "exec"), names)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


def test_the_reference_lists_just_the_public_names():
    text = (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")
    table = text.partition("\n## Names\n")[2].partition("\n## ")[0]
    public = [*sigjit.__all__, *(f"tensor.{name}" for name in sigjit.tensor.__all__)]
    assert sorted(re.findall(r"`(.*?)`", table)) == sorted(public)


def test_every_public_module_has_a_generated_page():
    public = {f"sigjit.{module.name}" for module in pkgutil.iter_modules(sigjit.__path__) if module.name[0] != "_"}
    text = "".join(page.read_text(encoding="utf-8") for page in (ROOT / "docs" / "api").glob("*.rst"))
    assert set(re.findall(r"automodule:: (.*)", text)) == {"sigjit", "sigjit.signatory.unstable", *public}


def test_every_picture_is_shown_and_small():
    text = "".join(page.read_text(encoding="utf-8") for page in PAGES)
    for picture in (ROOT / "docs" / "plots").glob("*.png"):
        assert f"plots/{picture.name})" in text
        assert picture.stat().st_size < 100_000, picture.name


def test_the_printed_program_is_current():
    assert sigjit.prepare(2, 3, "O").program() + "\n" in blocks(ROOT / "docs" / "internals.md", "text")
