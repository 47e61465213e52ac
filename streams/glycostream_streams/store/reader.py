"""Reads a partition's state in Redis without taking the partition from its owner."""

from glycostream_streams.store.position import TimelinePosition, decode
from glycostream_streams.store.states import StateStore


class StateReader(StateStore):
    """A store for loading only."""

    _is_absent = True

    async def claim(self) -> TimelinePosition | None:
        """Note the state that is there, so that `is_still_claimed` can tell if it has changed."""
        epoch, writes, position = await self._redis.hmget(
            self._partition_key, "epoch", "writes", "position"
        )
        try:
            self._epoch, self._writes = int(epoch), int(writes)
        except (TypeError, ValueError):
            self._is_absent = True
            return None
        self._is_absent = self._has_read_another = False
        return decode(position or b"", TimelinePosition)

    async def is_still_claimed(self) -> bool:
        """Whether nobody has written since `claim`, so that what was read is whole."""
        return self._is_absent or await super().is_still_claimed()
