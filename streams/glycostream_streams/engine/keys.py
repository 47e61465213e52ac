"""Event ids and sensor names are stored as 64-bit keys, which are small and name nobody."""

import hashlib


def key_for(name: str) -> int:
    """Shorten an id to the nonzero 64 bits that are stored. Zero stands for no id."""
    return int.from_bytes(hashlib.blake2b(name.encode(), digest_size=8).digest()) or 1
