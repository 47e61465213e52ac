import asyncio
import time

from glycostream_streams.worker import turns


def spin(seconds):
    until_s = time.process_time() + seconds
    while time.process_time() < until_s:
        pass


def test_heavy_work_waits_for_all_the_light_work_but_not_for_ever(monkeypatch):
    async def slice_began_after(light_steps):
        done = []

        async def light():
            for step in range(light_steps):
                spin(0.002)
                done.append(step)
                await asyncio.sleep(0)

        task = asyncio.create_task(light())
        await turns.Turns().wait()
        task.cancel()
        return len(done)

    assert asyncio.run(slice_began_after(5000)) < 5000
    monkeypatch.setattr(turns, "_LONGEST_S", 60)
    assert asyncio.run(slice_began_after(20)) == 20
