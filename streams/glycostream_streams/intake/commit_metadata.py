"""The metadata that intake stores with each committed offset, for the next active instance."""

import hashlib
from typing import Final

import msgspec

from glycostream_streams.runtime.errors import Refusal

FORMAT_VERSION: Final = 1


class CommitMetadata(msgspec.Struct):
    """The log that an offset belongs to, and the last tick. An offset alone shows neither."""

    topic_id: str = ""
    generation: int = 0  # Changes when the offsets of the same topic start again.
    clock_ms: int | None = None
    simulated: bool = False
    partitions: int | None = None  # Of the timeline.
    version: int = FORMAT_VERSION

    def check(self, is_simulated: bool, partitions: int) -> None:
        """Raise Refusal if going on from here with this clock and count would spoil the state."""
        if self.clock_ms is not None and self.simulated != is_simulated:
            raise Refusal(
                "these topics ran on the other GLYCOSTREAM_CLOCK; "
                "a simulation needs a GLYCOSTREAM_TOPIC_PREFIX of its own"
            )
        if self.partitions not in (None, partitions):
            raise Refusal(
                f"the topics have {partitions} partitions, but patients were routed to "
                f"{self.partitions}. See 'The partition count changed' in docs/operator/failures.md"
            )

    def origin(self, topic: str, partition: int) -> int:
        """Name the log, for workers to tell a repeated offset from a reused one."""
        name = f"{topic} {partition} {self.topic_id} {self.generation}"
        return int.from_bytes(hashlib.blake2b(name.encode(), digest_size=7).digest())

    def encode(self) -> str:
        """Write the metadata."""
        return msgspec.json.encode(self).decode()


class _Versioned(msgspec.Struct):
    version: int


def read_commit_metadata(metadata: str | None) -> CommitMetadata | None:
    """Read the metadata. None where it is not ours, as after an operator reset the offsets."""
    try:
        if (
            version := msgspec.json.decode(metadata or "", type=_Versioned).version
        ) > FORMAT_VERSION:
            raise Refusal(f"a later release committed intake's offsets (format {version}); upgrade")
        return msgspec.json.decode(metadata or "", type=CommitMetadata)
    except msgspec.DecodeError:
        return None
