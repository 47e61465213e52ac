"""A Quix Streams app that keeps each patient's last 24 hours and publishes Nightscout's AR2."""

import math
import os
from datetime import datetime
from typing import Any, Final

from quixstreams import Application, State

DAY_S: Final = 24 * 3600


def ar2(previous: float, now: float, steps: int) -> list[int]:
    """Forecast in 5-minute steps."""
    before, last, points = math.log(previous / 140), math.log(now / 140), []
    for _ in range(steps):
        before, last = last, 1.716 * last - 0.723 * before
        points.append(min(max(round(140 * math.exp(last)), 36), 400))
    return points


def forecast(event: dict[str, Any], state: State) -> dict[str, Any] | None:
    """Add a reading to the window, and forecast from it."""
    if event["type"] == "backfill":
        state.set("window", event["readings"])
        return None
    at = int(datetime.fromisoformat(event["at"]).timestamp())
    window = state.get("window", [])
    window.append([at, {"LOW": 39, "HIGH": 401}.get(event["value"], event["value"])])
    while window[0][0] <= at - DAY_S:
        del window[0]
    state.set("window", window)
    values = ar2(window[-2:][0][1], window[-1][1], 18)
    points = [{"horizon_min": 5 * step, "mg_dl": values[step - 1]} for step in range(3, 19, 3)]
    return {"patient_id": event["patient_id"], "at": event["at"], "points": points}


def run() -> None:
    """Work until killed."""
    name = os.environ["NAME"]
    app = Application(os.environ["BROKER"], consumer_group=name, auto_offset_reset="earliest")
    forecasts = app.dataframe(app.topic(f"{name}.in")).apply(forecast, stateful=True)
    forecasts.filter(lambda record: record is not None).to_topic(app.topic(f"{name}.out"))
    app.run()


if __name__ == "__main__":
    run()
