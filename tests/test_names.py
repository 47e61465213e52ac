"""A search for a class's name finds one thing, and that name is the field's own word."""

import ast
import re
from collections import defaultdict
from pathlib import Path

ROOT = Path(__file__).parents[1]
PACKAGES = ("schemas", "models", "streams", "services")
METAPHORS = {
    *("chore", "courier", "desk", "filed", "keeper", "outlet"),
    *("pulse", "rounds", "shift", "told", "turns"),
}


def source_files():
    return [path for package in PACKAGES for path in (ROOT / package).rglob("*.py")]


def classes():
    """The files that define each class name."""
    found = defaultdict(list)
    for path in source_files():
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ClassDef):
                found[node.name].append(str(path.relative_to(ROOT)))
    assert "Engine" in found
    return found


def test_no_class_name_has_two_meanings():
    assert {name: paths for name, paths in classes().items() if len(paths) > 1} == {}


def test_no_class_or_file_is_named_by_a_metaphor():
    names = [*classes(), *(path.stem for path in [*source_files(), *ROOT.glob("tests/**/*.py")])]
    words = {name: {word.lower() for word in re.findall("[A-Za-z][a-z]*", name)} for name in names}
    assert [name for name in names if words[name] & METAPHORS] == []
