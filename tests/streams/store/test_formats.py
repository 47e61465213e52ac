"""What the first release stored must open in every later one. Never change the fixture."""

import asyncio
import json
from pathlib import Path

import pytest
from redis.asyncio import Redis

from glycostream_streams.intake.commit_metadata import CommitMetadata, read_commit_metadata
from glycostream_streams.runtime.errors import Refusal
from glycostream_streams.store.position import TimelinePosition, decode
from glycostream_streams.store.snapshots import CHECKPOINT_KEY, Snapshot
from glycostream_streams.store.states import StateStore

FROZEN = json.loads((Path(__file__).parents[2] / "fixtures/formats/store-v1.json").read_bytes())
POSITION = TimelinePosition("timeline-id", 12, 4321, -278_812_800_000, {2**56 - 1: 17}, 1)
FIELDS = {"v": b"1", "s": b"\x00\xff"}


def test_the_redis_layout_opens(redis_url, prefix):
    async def main():
        async with Redis.from_url(redis_url) as redis:
            for key, value in FROZEN["redis"].items():
                if isinstance(value, list):
                    await redis.sadd(prefix + key, *value)
                else:
                    fields = {name: bytes.fromhex(data) for name, data in value.items()}
                    await redis.hset(prefix + key, mapping=fields)
            store = StateStore(redis, f"{prefix}site.", 7)
            assert await store.claim() == POSITION
            assert [patient async for patient in store.patients()] == [("zoë", FIELDS)]

    asyncio.run(main())


def test_snapshots_and_the_checkpoint_open():
    records = {bytes.fromhex(k): bytes.fromhex(v) for k, v in FROZEN["snapshots"].items()}
    assert decode(records[CHECKPOINT_KEY], TimelinePosition) == POSITION
    assert decode(records["zoë".encode()], Snapshot) == Snapshot("timeline-id", 4400, FIELDS)


def test_intakes_commit_metadata_opens_and_names_the_same_origin():
    metadata = read_commit_metadata(FROZEN["bookmark"])
    assert metadata == CommitMetadata("input-id", 3, 1_740_859_200_000, partitions=12)
    assert metadata.origin("site.cgm.readings", 5) == FROZEN["origin"]


def test_later_formats_are_refused_and_damage_is_not_mistaken_for_one():
    with pytest.raises(Refusal, match="format 2"):
        decode(b"\x02\x90", TimelinePosition)
    with pytest.raises(Refusal, match="format 2"):
        read_commit_metadata('{"version": 2}')
    for damaged in (b"", b"text", b"\x01\xc1", b"\x01\x90"):
        assert decode(damaged, TimelinePosition) is None
    assert read_commit_metadata("reset by an operator") is None
