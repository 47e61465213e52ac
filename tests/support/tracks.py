"""Made-up recordings whose lows can be learnt: a six-hour wave, on a level set each noon."""

from zoneinfo import ZoneInfo

import numpy as np

from glycostream_models.night.columns import BRANCHES, SERIES_WIDTH, WIDTH, columns_of
from glycostream_models.night.features import NightInputs
from glycostream_models.training.corpus import DOSE, Track

MIDNIGHT = 1_735_689_600  # 1 January 2025, UTC.


def wavy_glucose(days, every_min, seed):
    random = np.random.default_rng(seed)
    hours = np.arange(0, days * 24, every_min / 60)
    levels = np.repeat(random.permutation(np.resize([90, 160], days + 1)), 2)
    changes = (np.arange(days + 1)[:, None] * 24 + [-11, 11]).ravel()
    wave = 32 * np.sin(2 * np.pi * (hours / 6 + random.random()))
    return np.round(np.interp(hours, changes, levels) + wave + random.normal(0, 1.5, len(hours)))


def track_of(mg_dl, every_min=5, person="a", dataset="ward", pump=False, interpolated=False):
    """A recording from midnight on, in which NaN is a missing reading."""
    mg_dl = np.asarray(mg_dl, np.float32)
    at = MIDNIGHT + 60 * every_min * np.arange(len(mg_dl))
    at, mg_dl = at[np.isfinite(mg_dl)], mg_dl[np.isfinite(mg_dl)]
    doses = [("bolus", moment, 4, np.nan) for moment in range(MIDNIGHT, at[-1], 21_600) if pump]
    return Track(
        dataset=dataset,
        person=person,
        patient_id=person,
        zone=ZoneInfo("UTC"),
        age_years=None,
        interpolated=interpolated,
        reading_at=at,
        mg_dl=mg_dl,
        doses=np.array(doses, DOSE),
        rows=np.empty((0, 0), np.float32),
        nights=[_night(at, mg_dl, each, pump) for each in range(MIDNIGHT + 72_000, at[-1], 86_400)],
        windows=[],
    )


def wavy_tracks(count, days, every_min=15, first=0, **details):
    return [
        track_of(wavy_glucose(days, every_min, seed), every_min, f"p{seed}", **details)
        for seed in range(first, first + count)
    ]


def _night(at, mg_dl, evening, pump):
    row = np.full(WIDTH, np.nan, np.float32)
    row[:SERIES_WIDTH] = 0
    row[BRANCHES["cgm"]] = np.interp(evening + 300 * np.arange(-287, 1), at, mg_dl, left=np.nan)
    row[columns_of("insulin")] = 0 if pump else np.nan
    return NightInputs(evening, ZoneInfo("UTC"), row, None, False)
