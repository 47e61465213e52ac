"""Event ids and sensor names are stored as 64-bit keys, which are small and name nobody."""

import hashlib
from functools import lru_cache


def key_for(name: str) -> int:
    """Shorten an id to the nonzero 64 bits that are stored. Zero stands for no id."""
    return int.from_bytes(hashlib.blake2b(name.encode(), digest_size=8).digest()) or 1


@lru_cache(maxsize=4096)
def name_key(name: str | None) -> int:
    """Give the key of a sensor's name, or of its having none."""
    return key_for(name or "")
