"""Stops an aiokafka consumer, also while its broker is away."""

import asyncio

from aiokafka import AIOKafkaConsumer


async def stop_consumer(consumer: AIOKafkaConsumer, within_s: float = 3) -> None:
    """Stop it, and wait only so long for that: leaving a group needs a broker.

    The consumer's own `stop` raises CancelledError if a fetch is waiting to be retried, which would
    end the caller as if it had been cancelled. So it runs as a task of its own.
    """
    await asyncio.wait([asyncio.create_task(_stop(consumer))], timeout=within_s)


async def _stop(consumer: AIOKafkaConsumer) -> None:
    try:
        await consumer.stop()
    except asyncio.CancelledError:
        await consumer._client.close()  # The step that `stop` did not reach.
        raise
