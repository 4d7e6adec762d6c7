"""The manual's links lead somewhere, the README lists its pages, and it stays short."""

import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1].resolve()
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]


def prose(page):
    return re.sub(r"^ *```.*?^ *```$", "", page.read_text(encoding="utf-8"), flags=re.M | re.S)


def links(page):
    """The file and the anchor of each link and picture that stays in the repository."""
    for target in re.findall(r"\]\(([^)\s]+)[^)]*\)", re.sub(r"`[^`\n]*`", "", prose(page))):
        name, _, anchor = target.partition("#")
        if ":" not in name:
            yield (page.parent / name).resolve() if name else page, anchor


def anchors(page):
    """As GitHub makes them from the headings."""
    headings = re.findall(r"^#+ (.*)$", prose(page), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_every_link_leads_somewhere(page):
    broken = [
        f"{file.name}#{anchor}"
        for file, anchor in links(page)
        if not file.exists() or (anchor and anchor not in anchors(file))
    ]
    assert broken == []


def test_the_readme_leads_to_every_page_and_the_gallery_to_every_demo():
    assert set(PAGES[1:]) - {file for file, _ in links(PAGES[0])} == set()
    demos = {path for path in ROOT.glob("demos/*") if path.suffix in (".py", ".toml")}
    shown = {file for file, _ in links(ROOT / "docs/gallery.md")}
    assert {path.name for path in demos - shown} == {"common.py"}


def test_every_picture_is_on_a_page():
    pictures = {path for path in ROOT.glob("docs/**/*") if path.suffix in (".png", ".webp")}
    assert pictures - {file for page in PAGES for file, _ in links(page)} == set()


def test_the_manual_stays_short_enough_to_read():
    assert sum(len(page.read_text(encoding="utf-8").split()) for page in PAGES) <= 22_000
