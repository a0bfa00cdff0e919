"""The manual holds together. Its snippets and examples are run by `make docs`."""

import importlib
import re

import pytest

import sklearn_mono
from docs._extensions.snippets import PAGES, ROOT, with_outputs, words

MODULES = ["", ".datasets", ".design", ".inspection", ".inverse", ".isotonic", ".model_selection"]
LINK = re.compile(r"\[([^\]]+)\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)")


def read(page):
    return page.read_text(encoding="utf-8")


def prose(page):
    return re.sub(r"```.*?```", "", read(page), flags=re.DOTALL)


def headings(page):
    return re.findall(r"^#+ (.+)", prose(page), flags=re.MULTILINE)


def anchor(heading):
    return re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-")


def test_the_readme_shows_what_its_snippet_prints():
    text = read(ROOT / "README.md")
    assert words(with_outputs(text)) == words(text), "Run `make outputs`."


def test_an_outdated_output_is_replaced():
    snippet = "```python\nx = 6\n```\n\nThen:\n\n```python\nprint(7 * x)\n```"
    fresh = f"{snippet}\n\n```text\n42\n```\n"
    assert with_outputs(f"{snippet}\n") == fresh
    assert with_outputs(f"{snippet}\n\n```text\nold\n```\n") == fresh


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere_and_call_a_page_by_its_title(page):
    for text, path, section in LINK.findall(prose(page)):
        target = page.parent / path if path else page
        assert target.exists(), path
        if section:
            assert section in map(anchor, headings(target)), f"{path}#{section}"
        elif target.suffix == ".md":
            assert text.lower().split() == headings(target)[0].lower().split()


@pytest.mark.parametrize("module", MODULES)
def test_the_reference_lists_every_public_name(module):
    listed = set(read(ROOT / "docs" / "reference.md").split())
    for name in importlib.import_module(f"sklearn_mono{module}").__all__:
        home = "" if name in sklearn_mono.__all__ else module
        assert f"~sklearn_mono{home}.{name}" in listed
