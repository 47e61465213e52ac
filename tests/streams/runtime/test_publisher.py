"""The Publisher's requests and retries, on scripted brokers."""

import asyncio

import pytest
from aiokafka import errors

from glycostream_streams.runtime import failover, publisher
from glycostream_streams.runtime.health import Health
from glycostream_streams.runtime.publisher import DELAYED, Publisher, acknowledged
from glycostream_streams.settings import KafkaSettings
from tests.support.scripted_kafka import PRODUCE, TOPIC, scripted_brokers


@pytest.fixture(autouse=True)
def _no_pauses(monkeypatch):
    monkeypatch.setattr(failover, "_REFRESH_EVERY_MS", 100)
    monkeypatch.setattr(publisher, "_RETRY_S", 0.01)
    monkeypatch.setattr(publisher, "_RETRY_REFUSED_S", 0.01)


def run(scenario, count=1, **options):
    """Give the scenario a function that queues values, the health, and the brokers."""

    async def main():
        async with asyncio.timeout(60), scripted_brokers(count) as brokers:
            for broker in brokers:
                broker.partitions = 3
            settings = KafkaSettings(kafka_brokers=",".join(each.address for each in brokers))
            sender = Publisher(settings, health := Health(), **options)
            health.beat()

            def send(*values, partition=0, linger_s=0):
                return sender.send(TOPIC, partition, [(None, v, ()) for v in values], linger_s)

            try:
                await scenario(send, health, *brokers)
            finally:
                await sender.close()

    asyncio.run(main())


async def until(condition):
    while not condition():
        await asyncio.sleep(0.005)


def test_what_is_queued_in_one_turn_or_lingers_alike_shares_a_request():
    async def scenario(send, _, broker):
        await acknowledged([send(b"a", partition=n) for n in range(3)])
        first = send(b"b", partition=0, linger_s=0.2)
        await asyncio.sleep(0)
        await acknowledged([first, send(b"c", partition=1, linger_s=0.2), send(b"d")])
        assert broker.asked.count(PRODUCE) == 2
        assert [(b.partition, b.sequence, b.values) for b in broker.batches[3:]] == [
            (0, 1, [b"b", b"d"]),
            (1, 1, [b"c"]),
        ]

    run(scenario)


def test_a_retry_repeats_the_batch_with_its_number_and_later_records_wait_behind_it():
    async def scenario(send, _, broker):
        broker.produce_errors = [errors.NotEnoughReplicasAfterAppendError.errno] * 2
        first = send(b"a", b"b")
        await until(lambda: broker.batches)
        await acknowledged([first, send(b"c")])
        assert [(b.producer, b.sequence, b.values) for b in broker.batches] == [
            *[(1, 0, [b"a", b"b"])] * 3,
            (1, 2, [b"c"]),
        ]

    run(scenario)


@pytest.mark.parametrize("error", [errors.OutOfOrderSequenceNumber, errors.UnknownProducerId])
def test_after_a_refusal_every_partition_counts_from_zero_under_a_new_id(error):
    async def scenario(send, _, broker):
        await acknowledged([send(b"a"), send(b"b", partition=1)])
        broker.produce_errors = [error.errno]
        await send(b"c")
        await send(b"d", partition=1)
        assert [(b.producer, b.sequence, b.values) for b in broker.batches[2:]] == [
            (1, 1, [b"c"]),
            (2, 0, [b"c"]),
            (2, 0, [b"d"]),
        ]

    run(scenario)


def test_a_batch_that_grows_old_in_retries_is_marked_and_cannot_pass_for_its_first_copy():
    async def scenario(send, _, broker):
        await send(b"a")
        broker.produce_errors = [errors.NotEnoughReplicasError.errno] * 10_000
        sent = send(b"b")
        await until(lambda: broker.batches[-1].headers)
        broker.produce_errors = []
        await sent
        first, last = broker.batches[1], broker.batches[-1]
        assert (last.values, last.headers, last.sequence) == ([b"b"], list(DELAYED), 0)
        assert not first.headers
        assert last.producer != first.producer

    run(scenario, delayed_after_s=0.5)


def test_a_frozen_leader_is_reported_and_its_batch_goes_to_the_next(monkeypatch):
    monkeypatch.setattr(publisher, "_STUCK_S", 0.05)
    monkeypatch.setattr(publisher, "_CHECK_EVERY_S", 0.05)

    async def scenario(send, health, one, two):
        await send(b"a")
        one.is_frozen = True
        sent = send(b"low")
        await until(health.why_not_ready)
        assert health.why_not_ready() == [f"sending to {TOPIC}:0: no answer"]
        two.lists = [two]
        await sent
        assert [(b.producer, b.sequence, b.values) for b in two.batches] == [(1, 1, [b"low"])]
        assert not health.why_not_ready()

    run(scenario, count=2)


def test_a_partition_without_a_leader_holds_up_no_other():
    async def scenario(send, _, broker):
        waiting = send(b"a", partition=3)
        await send(b"b")
        assert not waiting.done()
        broker.partitions = 4
        await waiting

    run(scenario)
