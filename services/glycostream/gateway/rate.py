"""Limits how often each token is used."""

import time
from typing import Final

SAVED_S: Final = 30


class RateLimit:
    """A token bucket for each key."""

    def __init__(self, per_s: float) -> None:
        self.per_s = per_s
        self._full_at: dict[str, float] = {}

    def wait_s(self, key: str) -> float:
        """Count one request and give 0, or say how long it is until one is allowed."""
        now = time.monotonic()
        full_at = max(self._full_at.get(key, now), now) + 1 / self.per_s
        if (wait_s := full_at - now - SAVED_S) > 0:
            return wait_s
        self._full_at[key] = full_at
        return 0
