"""One partition's state in Redis. The braces are a hash tag, so its keys share a slot.

glycostream:{N}:partition     hash: owner's `epoch`, `writes` (its last one's number), `position`
glycostream:{N}:patients      set of ids
glycostream:{N}:patient:ID    hash: the engine's fields

A failover can bring back any earlier state, and for a while two servers may both take writes. So
each write names the one before it, by a number that no other state has had: a claim starts the
count at random, and no number is used for two writes. Every stored position thus fits its patients.
"""

import secrets
import struct
import time
from collections.abc import AsyncIterator, Mapping
from enum import Enum
from importlib.resources import files
from typing import Any, Final

from redis.asyncio import Redis
from redis.exceptions import ResponseError

from glycostream_streams.engine.patient import REPLACE_ALL
from glycostream_streams.store.position import TimelinePosition, decode, encode

Changes = Mapping[str, Mapping[str, bytes | None] | None]

_CLAIM: Final = files(__package__).joinpath("claim.lua").read_text()
_WRITE: Final = files(__package__).joinpath("write.lua").read_text()
_UPDATE, _REPLACE, _EXPIRE = range(3)
_LOAD_PATIENTS: Final = 100


class WriteResult(Enum):
    """Whether Redis took a write, and if not, why."""

    WRITTEN = b"written"
    FENCED = b"fenced"  # Another worker has claimed the partition since.
    LOST = b"lost"  # Redis no longer holds what this worker wrote before.


class StateStore:
    """Reads and writes one partition's state. A call that raises RedisError can be repeated."""

    def __init__(self, redis: Redis, prefix: str, partition: int) -> None:
        self._redis: Any = redis
        base = f"{prefix}glycostream:{{{partition}}}:"
        self._partition_key = base + "partition"
        self._ids_key = base + "patients"
        self._patient_prefix = (base + "patient:").encode()
        self._claim = redis.register_script(_CLAIM)
        self._write = redis.register_script(_WRITE)
        # An owner that could not reach Redis to claim still outranks all who claimed earlier.
        self._epoch = time.time_ns() // 1_000_000
        self._writes = _first_number()
        self._has_read_another = False

    async def claim(self) -> TimelinePosition | None:
        """Fence off every former owner. None if there is no complete state."""
        self._writes, self._has_read_another = _first_number(), False
        epoch, position = await self._claim([self._partition_key], [self._epoch, self._writes])
        self._epoch = int(epoch)
        return decode(position or b"", TimelinePosition)

    async def position(self) -> TimelinePosition | None:
        """Read the position without claiming."""
        return decode(
            await self._redis.hget(self._partition_key, "position") or b"", TimelinePosition
        )

    async def patients(self) -> AsyncIterator[tuple[str, dict[str, bytes]]]:
        """Read every patient. One whose key is gone, or is no hash, has no fields."""
        [members] = await self._read(
            self._redis.pipeline(transaction=False).smembers(self._ids_key)
        )
        if isinstance(members, ResponseError):
            raise members
        ids = list(members)
        for start in range(0, len(ids), _LOAD_PATIENTS):
            chunk = ids[start : start + _LOAD_PATIENTS]
            pipeline = self._redis.pipeline(transaction=False)
            for patient_id in chunk:
                pipeline.hgetall(self._patient_prefix + patient_id)
            replies = await self._read(pipeline)
            for patient_id, reply in zip(chunk, replies, strict=True):
                fields = {} if isinstance(reply, ResponseError) else reply
                yield _text(patient_id), {_text(name): value for name, value in fields.items()}

    async def _read(self, pipeline: Any) -> list[Any]:
        """Run some reads, and note if their server is not at the state that was claimed."""
        pipeline.hget(self._partition_key, "writes")
        *replies, writes = await pipeline.execute(raise_on_error=False)
        self._has_read_another |= writes != b"%d" % self._writes
        return list(replies)

    async def is_still_claimed(self) -> bool:
        """Whether nobody has claimed or emptied the partition, so that what was read is whole."""
        stored = await self._redis.hmget(self._partition_key, "epoch", "writes")
        ours = [b"%d" % self._epoch, b"%d" % self._writes]
        return stored == ours and not self._has_read_another

    async def is_fenced(self) -> bool:
        """Whether another worker has claimed the partition since."""
        epoch = await self._redis.hget(self._partition_key, "epoch") or b""
        return epoch.isdigit() and int(epoch) > self._epoch

    async def write(
        self, changes: Changes, position: TimelinePosition | None, *, afresh: bool = False
    ) -> WriteResult:
        """Write atomically. `afresh` deletes all first; no position marks the state incomplete."""
        result = WriteResult(
            await self._write(
                [self._partition_key, self._ids_key],
                [
                    self._epoch,
                    self._writes + 1,
                    int(afresh),
                    encode(position) if position else b"",
                    self._patient_prefix,
                    *_packed(changes),
                ],
            )
        )
        # Also if it was refused: another server may have taken it, in a try that got no answer.
        self._writes += 1
        return result


def _first_number() -> int:
    return secrets.randbits(48)  # Lua's numbers are exact to 53 bits.


def _packed(changes: Changes) -> tuple[bytes, bytes]:
    """Pack for write.lua: the client's cost is by the argument, not by the byte."""
    numbers: list[int] = []
    strings: list[bytes] = []
    for patient_id, fields in changes.items():
        written, deleted = [patient_id.encode()], []
        action = _EXPIRE if fields is None else _UPDATE
        for name, value in (fields or {}).items():
            if value is not None:
                written += (name.encode(), value)
            elif name == REPLACE_ALL:
                action = _REPLACE
            else:
                deleted.append(name.encode())
        numbers += (action, len(written) - 1, len(deleted))
        written += deleted
        numbers += map(len, written)
        strings += written
    return struct.pack(f"<{len(numbers)}I", *numbers), b"".join(strings)


def _text(name: bytes) -> str:
    return name.decode(errors="replace")
