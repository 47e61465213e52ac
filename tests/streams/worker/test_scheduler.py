import asyncio
from itertools import count

from glycostream_streams.worker import scheduler


def steps_before_a_slice(steps):
    """Give the steps taken before heavy work may start, when each needs 8 loop iterations."""

    async def main():
        shared, taken = scheduler.BackgroundScheduler(), []

        async def follow():
            for step in steps:
                for _ in range(8):
                    await asyncio.sleep(0)
                taken.append(step)
                shared.note_step()

        following = asyncio.create_task(follow())
        await shared.wait()
        following.cancel()
        return len(taken)

    return asyncio.run(main())


def test_heavy_work_waits_for_every_record_that_is_on_its_way(monkeypatch):
    monkeypatch.setattr(scheduler, "_LONGEST_S", 60)
    assert steps_before_a_slice(range(1000)) == 1000


def test_heavy_work_goes_on_under_a_load_that_never_ends():
    assert steps_before_a_slice(count()) > 0


def test_heavy_work_waits_until_kafka_has_an_alert(monkeypatch):
    monkeypatch.setattr(scheduler, "_LONGEST_S", 60)

    async def main():
        shared, sent = scheduler.BackgroundScheduler(), asyncio.Future()
        shared.note_alert(sent)
        asyncio.get_running_loop().call_later(0.05, sent.set_result, None)
        await shared.wait()
        return sent.done()

    assert asyncio.run(main())
