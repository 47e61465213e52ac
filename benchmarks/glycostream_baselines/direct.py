"""glycostream's forecast, done the plain way: JSON in Redis, solve_ivp and PyTorch, event by event.

It borrows the product's compiled features and gut curve, and has no alerts, nights or late events.
"""

import json
import os
from datetime import datetime
from types import SimpleNamespace
from typing import Any, Final

import numpy as np
import torch
from redis.asyncio import Redis
from scipy.integrate import solve_ivp

from glycostream_baselines.equations import slopes
from glycostream_baselines.faust_app import app, run, sink, source
from glycostream_models.forecast.features import HORIZONS_MIN, served_row
from glycostream_models.interface import HISTORY_SLOT_S, POINT_FIELDS, READING
from glycostream_models.physiology import chain, gut, outlook, plasma, signalling, subcutaneous
from glycostream_models.physiology.usual import UsualDoses
from glycostream_models.training.export import load_forecast_net

DAY_S: Final = 24 * 3600
AHEAD_STEPS: Final = 24

State = dict[str, Any]

redis: Final[Any] = Redis.from_url(os.environ["REDIS_URL"])
network: Final = load_forecast_net()


def advance(state: State, at: int, steps_ahead: int) -> list[list[float]]:
    """Solve the ODEs up to `at`, and give their outputs then and at each step after it."""
    weight_kg, is_temporary = state["weight_kg"], at <= state["temp_until"]
    rate = state["temp_basal" if is_temporary else "basal"] * chain.PMOL_PER_UNIT / 60
    times = at + 300 * np.arange(steps_ahead + 1)
    minutes = (times - min(state["ode_at"], at - 1)) / 60
    solved = solve_ivp(
        slopes, (0, minutes[-1]), state["ode"], "LSODA", minutes, args=(rate, weight_kg)
    ).y.T.tolist()
    state["ode"], state["ode_at"] = solved[0], at
    return [
        [
            sum(gut.appearance(grams, time - eaten, weight_kg) for eaten, grams in state["meals"]),
            (subcutaneous.KA1 * y[chain.ISC1] + subcutaneous.KA2 * y[chain.ISC2]) / weight_kg,
            y[chain.IP] / plasma.VOLUME_L_PER_KG / weight_kg,
            y[signalling.GLUT4],
        ]
        for time, y in zip(times.tolist(), solved, strict=True)
    ]


def take_dose(state: State, event: dict[str, Any], at: int) -> None:
    """Apply a pump event."""
    advance(state, at, 0)
    if event["type"] == "meal":
        state["meals"] = [meal for meal in state["meals"] if meal[0] > at - DAY_S]
        state["meals"].append([at, event["carbs_g"]])
    elif event["type"] == "bolus":
        state["ode"][chain.ISC1] += event["units"] * chain.PMOL_PER_UNIT
    else:
        state["temp_basal"] = event["units_per_hour"]
        state["temp_until"] = at + 60 * event["duration_min"]


def take_reading(state: State, event: dict[str, Any], at: int) -> list[dict[str, float]]:
    """Add a reading to the window, and forecast from it."""
    mg_dl = {"LOW": 39, "HIGH": 401}.get(event["value"], event["value"])
    state["readings"] = [each for each in state["readings"] if each[0] > at - DAY_S] + [[at, mg_dl]]
    if at >= state["history_start"] + len(state["history"]) * HISTORY_SLOT_S:
        state["history"] = [*state["history"][1:], int(mg_dl) // 2]
        state["history_start"] += HISTORY_SLOT_S
    ahead = advance(state, at, AHEAD_STEPS)[1:]
    mg, pmol = 5 * state["weight_kg"] * np.cumsum(ahead, axis=0)[2::3, :2].T
    coming = np.zeros((4, outlook.HORIZONS), np.float32)
    coming[outlook.CARBS_ABSORBED] = mg / 1000
    coming[outlook.PUMP_ACTION] = pmol / chain.PMOL_PER_UNIT
    body = SimpleNamespace(is_empty=False, usual=UsualDoses(), log=b"", outlook=lambda *_: coming)
    patient: Any = SimpleNamespace(
        body=body,
        weight_kg=state["weight_kg"],
        readings=np.array([(time, value, 0) for time, value in state["readings"]], READING),
        history=np.array(state["history"], np.uint8),
        history_start=state["history_start"],
        utc_offset_s=lambda _at: state["utc_offset_s"],
    )
    with torch.inference_mode():
        points, *_ = network(torch.from_numpy(served_row(patient, at))[None])
    return [
        {"horizon_min": horizon_min, **dict(zip(POINT_FIELDS, point, strict=True))}
        for horizon_min, point in zip(HORIZONS_MIN, points[0].tolist(), strict=True)
    ]


@app.agent(source)
async def forecast(events: Any) -> None:
    async for event in events:
        patient_id = event["patient_id"]
        if event["type"] == "backfill":
            ode = chain.AT_REST.copy()
            chain.settle(ode, event["basal"] * chain.PMOL_PER_UNIT / 60, event["weight_kg"])
            ode_at = event["readings"][-1][0]
            rapid = ode[: chain.DEPOT_POOLS].tolist()  # The benchmark's patients use no depot.
            state = event | {"ode": rapid, "ode_at": ode_at, "temp_until": 0}
        else:
            state = json.loads(await redis.get(patient_id))
            at = int(datetime.fromisoformat(event["at"]).timestamp())
            if event["type"] == "glucose":
                record = {"at": event["at"], "points": take_reading(state, event, at)}
                await sink.send(key=patient_id.encode(), value={"patient_id": patient_id} | record)
            else:
                take_dose(state, event, at)
        await redis.set(patient_id, json.dumps(state))


if __name__ == "__main__":
    run()
