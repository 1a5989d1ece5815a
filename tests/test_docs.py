"""The manual's examples run, and its links lead somewhere."""

import logging
import re
from pathlib import Path

import pytest

import sigjit

ROOT = Path(__file__).resolve().parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL)


def with_marks(page):
    needs_framework = re.search(
        r"sigjit\.(torch|jax|signatory|sklearn|dask|sigtopath|PathBatch)", "".join(blocks(page, "python"))
    )
    return pytest.param(page, id=page.name, marks=[pytest.mark.extras] if needs_framework else [])


@pytest.mark.parametrize("page", [with_marks(page) for page in PAGES if blocks(page, "python")])
def test_examples_run(page, caplog):
    caplog.set_level(logging.NOTSET, "sigjit")  # puts the level back afterwards
    names = {"__name__": "__main__"}
    for block in blocks(page, "python"):
        exec(compile(block, str(page), "exec"), names)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


def test_the_manual_names_every_function():
    text = "".join((ROOT / "docs" / page).read_text(encoding="utf-8") for page in ("reference.md", "options.md"))
    assert [name for name in sigjit.__all__ if name[0].islower() and f"`{name}(" not in text] == []


def test_the_printed_program_is_current():
    assert sigjit.prepare(2, 3, "O").program() + "\n" in blocks(ROOT / "docs" / "internals.md", "text")
