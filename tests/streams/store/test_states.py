import asyncio

import pytest
from redis.asyncio import Redis
from redis.exceptions import RedisError

from glycostream.tools import local
from glycostream_streams.engine.patient import REPLACE_ALL
from glycostream_streams.store.position import TimelinePosition
from glycostream_streams.store.states import StateStore, WriteResult

ANN = {"ann": {REPLACE_ALL: None, "s": b"first", "g1": b"\x00\xff"}}


def at(offset):
    return TimelinePosition("id", 1, offset)


async def patients(store):
    return {patient: fields async for patient, fields in store.patients()}


def run(scenario, url, prefix):
    """Give the scenario a client, and a store that has claimed and written ANN."""

    async def main():
        async with Redis.from_url(url) as redis:
            store = StateStore(redis, prefix, 0)
            assert await store.claim() is None
            assert await store.write(ANN, at(1)) is WriteResult.WRITTEN
            await scenario(redis, store)

    asyncio.run(main())


def test_fields_are_set_and_deleted_and_patients_replaced_and_expired(redis_url, prefix):
    many = {f"g{number}": b"%d" % number for number in range(9000)}

    async def scenario(redis, store):
        await store.write(
            {"ann": {"s": b"", "g1": None}, "bé {1}": {REPLACE_ALL: None} | many}, at(2)
        )
        assert await patients(store) == {"ann": {"s": b""}, "bé {1}": many}
        await store.write({"ann": None, "bé {1}": {REPLACE_ALL: None, "v": b"1"}}, at(3))
        assert await patients(store) == {"bé {1}": {"v": b"1"}}
        assert await store.position() == at(3)

    run(scenario, redis_url, prefix)


@pytest.mark.parametrize("afresh", [False, True])
def test_a_former_owner_cannot_overwrite_its_successor(redis_url, prefix, afresh):
    async def scenario(redis, former):
        successor = StateStore(redis, prefix, 0)
        assert await successor.claim() == at(1)
        assert (
            await former.write({"ann": {"s": b"stale"}}, at(9), afresh=afresh) is WriteResult.FENCED
        )
        assert (await patients(successor))["ann"]["s"] == b"first"
        assert await successor.position() == at(1)
        assert await successor.write({}, at(2)) is WriteResult.WRITTEN

    run(scenario, redis_url, prefix)


def test_the_successor_wins_also_when_redis_was_emptied(redis_url, prefix):
    async def scenario(redis, former):
        successor = StateStore(redis, prefix, 0)
        await successor.claim()
        await redis.delete(*await redis.keys(f"{prefix}*"))
        assert await former.write({}, at(2)) is WriteResult.LOST
        assert await former.write(ANN, at(2), afresh=True) is WriteResult.WRITTEN
        assert await successor.write({}, at(5)) is WriteResult.LOST
        assert await successor.write({}, at(5), afresh=True) is WriteResult.WRITTEN
        assert await former.write(ANN, at(3)) is WriteResult.FENCED

    run(scenario, redis_url, prefix)


def test_a_redis_that_went_back_to_an_older_copy_is_noticed(redis_url, prefix):
    async def scenario(redis, store):
        key = f"{prefix}glycostream:{{0}}:partition"
        older = await redis.dump(key)
        await store.write({"ann": {"s": b"second"}}, at(2))
        await redis.restore(key, 0, older, replace=True)
        assert await store.write({}, at(3)) is WriteResult.LOST

    run(scenario, redis_url, prefix)


def test_a_key_of_the_wrong_type_leaves_no_position_to_trust(redis_url, prefix):
    async def scenario(redis, store):
        await redis.set(f"{prefix}glycostream:{{0}}:patient:ann", "text")
        assert await store.write({"ann": {"s": b"second"}}, at(2)) is WriteResult.LOST
        assert await store.position() is None

    run(scenario, redis_url, prefix)


def test_a_full_redis_takes_none_of_a_write_until_it_has_room(tmp_path, prefix):
    async def scenario(redis, store):
        await redis.config_set("maxmemory", 1)
        with pytest.raises(RedisError, match="maxmemory"):
            await store.write({"ann": {"s": b"second"}}, at(2))
        assert await store.position() == at(1)
        await redis.config_set("maxmemory", 0)
        assert await store.write({"ann": {"s": b"second"}}, at(2)) is WriteResult.WRITTEN

    with local.redis_server(tmp_path) as server:
        run(scenario, server.url, prefix)
