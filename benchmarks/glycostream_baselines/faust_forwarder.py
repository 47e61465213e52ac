"""A Faust agent that only parses each reading and sends it on."""

from typing import Any

from glycostream_baselines.faust_app import app, run, sink, source


@app.agent(source)
async def forward(readings: Any) -> None:
    async for reading in readings:
        await sink.send(key=reading["patient_id"].encode(), value=reading)


if __name__ == "__main__":
    run()
