"""The names that `insulin_type` can take."""

import re
from typing import Final

# Stored doses hold an index into these, in this order.
FAST_INSULINS: Final = ("rapid", "ultra-rapid", "inhaled", "regular")
SLOW_INSULINS: Final = (
    "nph",
    "regular-500",
    "detemir",
    "glargine-100",
    "glargine-300",
    "degludec",
    "icodec",
)

_PREMIX: Final = re.compile(
    rf"mix-([1-9][0-9]?)-({'|'.join(SLOW_INSULINS)})-([1-9][0-9]?)-({'|'.join(FAST_INSULINS)})"
)


def premix(name: str) -> tuple[str, str, int] | None:
    """Give the slow insulin, the fast one and its per cent, for `mix-70-nph-30-regular`."""
    mix = _PREMIX.fullmatch(name)
    return (mix[2], mix[4], int(mix[3])) if mix and int(mix[1]) + int(mix[3]) == 100 else None


def known_insulin(written: str) -> str | None:
    """Give the name as it is listed, whatever its letter case and separators; or None."""
    name = re.sub(r"[\s_]+", "-", written.strip().lower())
    return name if name in FAST_INSULINS or name in SLOW_INSULINS or premix(name) else None
