"""The manual's links and citations lead somewhere."""

import ast
import re
import subprocess
from urllib.parse import unquote, urlsplit

import pytest

from tests.support.manual import CHECKOUT, DOCS, PAGES, anchors, links

TEXT_FILES = (".py", ".yml", ".yaml", ".toml", ".txt", ".sql", ".html", ".js", ".env", ".md", "")


def name_of(page):
    return str(page.relative_to(CHECKOUT))


def local_targets(page):
    """Give the file and the anchor of each link that stays in the repository."""
    for link in map(urlsplit, links(page)):
        if not link.scheme:
            yield (page.parent / unquote(link.path)).resolve() if link.path else page, link.fragment


def is_there(path, anchor):
    inside = path.exists() and path.is_relative_to(CHECKOUT)
    return inside and (not anchor or (path.suffix == ".md" and anchor in anchors(path)))


def names_of_tests(path):
    nodes = ast.walk(ast.parse(path.read_text(encoding="utf-8"))) if path.is_file() else ()
    return {node.name for node in nodes if isinstance(node, ast.FunctionDef)}


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_and_their_anchors_resolve(page):
    assert [target for target in local_targets(page) if not is_there(*target)] == []


def test_every_page_and_picture_can_be_reached_from_the_manuals_first_page():
    reached, waiting = set(), [DOCS / "README.md"]
    while waiting:
        path = waiting.pop()
        if path not in reached and path.is_file():
            reached.add(path)
            waiting += [each for each, _ in local_targets(path)] if path.suffix == ".md" else []
    assert {path for path in DOCS.rglob("*") if path.is_file()} - reached == set()


def test_only_the_contributors_page_names_the_folder_that_users_do_not_have():
    naming = [name_of(page) for page in PAGES if re.search(r"\.\./shared\b", page.read_text())]
    assert naming == ["docs/contributing.md"]


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_files_that_a_page_names_exist(page):
    folders = "benchmarks|deploy|models|schemas|scripts|services|streams|tests"
    named = set(re.findall(rf"(?<![\w/.-])(?:{folders})/[\w./*-]*[\w*]", page.read_text()))
    for_the_reader_to_write = {"tests/streams/engine/test_first.py"}
    assert [each for each in named - for_the_reader_to_write if not any(CHECKOUT.glob(each))] == []


def test_pages_that_the_code_cites_exist():
    if not (CHECKOUT / ".git").exists():
        pytest.skip("only a git checkout says which files are the project's")
    listed = subprocess.check_output(["git", "ls-files", "-z"], cwd=CHECKOUT, text=True)
    cited = {
        (name, *citation)
        for name in listed.split("\0")
        if (path := CHECKOUT / name).suffix in TEXT_FILES and path.is_file()
        for citation in re.findall(
            r"(?<![\w/])(docs/[\w/-]+\.md)(?:#([\w-]+))?", path.read_text(errors="replace")
        )
    }
    assert len(cited) > 10
    assert [each for each in cited if not is_there(CHECKOUT / each[1], each[2])] == []


def test_every_hazard_names_tests_that_exist():
    page = DOCS / "clinical/safety.md"
    rows = re.findall(r"^\| H\d+ \|.*", page.read_text(), re.M)
    assert len(rows) > 10
    missing = []
    for row in rows:
        cited = re.findall(r"\[`([\w.]+)`\]\((\S+?\.py)\)", row)
        assert cited, row
        for name, link in cited:
            path = page.parent / link
            defined = names_of_tests(path)
            if name not in defined and not (name == path.name and defined):
                missing.append((name, link))
    assert missing == []
