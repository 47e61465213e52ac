"""Tracks how far the workers have got, so that the pager acts only on a complete picture."""

from datetime import datetime

from glycostream_schemas import Heartbeat


class PipelineProgress:
    """The latest heartbeat of each partition."""

    def __init__(self, partitions: int, delayed_after_s: float) -> None:
        self._partitions = range(partitions)
        self._delayed_after_s = delayed_after_s
        self._beats: dict[int, Heartbeat] = {}

    def note(self, beat: Heartbeat) -> None:
        """Take a heartbeat. Every alert that was published before it must have been taken."""
        if beat.partition in self._partitions:
            self._beats[beat.partition] = beat

    def has_caught_up(self, partition: int, since_s: float) -> bool:
        """Whether the partition's worker has been level with its input after this time."""
        beat = self._beats.get(partition)
        return (
            beat is not None
            and beat.lag_s <= self._delayed_after_s
            and beat.published_at.timestamp() >= since_s
        )

    def clock(self) -> datetime | None:
        """Give the pipeline's time up to which every alert is here."""
        return min((beat.at for beat in self._of_all()), default=None)

    def as_of_s(self) -> float:
        """Give the real time up to which every alert is here, or 0."""
        return min((b.published_at.timestamp() - b.lag_s for b in self._of_all()), default=0)

    def _of_all(self) -> list[Heartbeat]:
        return list(self._beats.values()) if len(self._beats) == len(self._partitions) else []
