"""What a check reports."""

from typing import Literal, NamedTuple


class Finding(NamedTuple):
    """A fact, and for anything but "ok", what to do about it. It holds no secret."""

    level: Literal["ok", "warning", "failure"]
    fact: str
    fix: str = ""


def ok(fact: str) -> Finding:
    """Report something that is as it should be."""
    return Finding("ok", fact)


def warning(fact: str, fix: str) -> Finding:
    """Report something that works today, and puts alerts or data at risk."""
    return Finding("warning", fact, fix)


def failure(fact: str, fix: str) -> Finding:
    """Report something that stops a service."""
    return Finding("failure", fact, fix)
