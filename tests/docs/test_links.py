"""Every relative link leads to a file, and to a heading if it names one."""

import re

import manual
import pytest

PAGES = sorted([*manual.ROOT.glob("*.md"), *manual.ROOT.glob("docs/**/*.md")])


def prose(page):
    return re.sub(r"^```.*?^```", "", page.read_text("utf-8"), flags=re.M | re.S)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.M)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def links(page):
    text = re.sub(r"`[^`\n]*`|^    .*", "", prose(page), flags=re.M)
    return [link for link in re.findall(r"\]\(([^)\s]+)\)", text) if not re.match(r"[a-z]+:", link)]


def broken(page):
    for link in links(page):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            yield link


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(manual.ROOT).as_posix())
def test_links(page):
    assert list(broken(page)) == []


def test_a_broken_link_is_found(tmp_path):
    page = tmp_path / "a.md"
    page.write_text("# A `b`, c\n[1](#a-b-c) [2](a.md#d) [3](b.md) [4](a.md) [5](https://example.org)")
    assert list(broken(page)) == ["a.md#d", "b.md"]


def test_the_readme_lists_every_page(root):
    assert {f"docs/{page.name}" for page in root.glob("docs/*.md")} - set(links(root / "README.md")) == set()
