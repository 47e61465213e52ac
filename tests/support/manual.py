"""Reads the manual's Markdown as GitHub renders it."""

import re
from pathlib import Path

from markdown_it import MarkdownIt

CHECKOUT = Path(__file__).resolve().parents[2]
DOCS = CHECKOUT / "docs"
PAGES = [CHECKOUT / "README.md", *sorted(DOCS.rglob("*.md"))]


def _tokens(page):
    return MarkdownIt("commonmark").enable("table").parse(page.read_text(encoding="utf-8"))


def _heading(inline):
    return "".join(part.content for part in inline.children)


def links(page):
    """List the target of every link and image."""
    parts = (part for token in _tokens(page) for part in token.children or ())
    return [target for part in parts if (target := part.attrGet("href") or part.attrGet("src"))]


def anchors(page):
    """Give the anchors of the headings. One that repeats is numbered."""
    found, tokens = set(), _tokens(page)
    for index, token in enumerate(tokens):
        if token.type == "heading_open":
            name = re.sub(r"[^\w\- ]", "", _heading(tokens[index + 1]).lower()).replace(" ", "-")
            names = (f"{name}-{count}" if count else name for count in range(len(found) + 1))
            found.add(next(each for each in names if each not in found))
    return found


def code_blocks(page, language, under=None):
    """List the fenced blocks in a language: all, or those directly under one heading."""
    blocks, heading, tokens = [], None, _tokens(page)
    for index, token in enumerate(tokens):
        if token.type == "heading_open":
            heading = _heading(tokens[index + 1])
        elif token.type == "fence" and token.info == language and under in (None, heading):
            blocks.append(token.content)
    return blocks
