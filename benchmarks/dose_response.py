"""What a made-up dose does to the forecast, at real readings:

    python benchmarks/dose_response.py DATA [--model FOLDER]...

Of each recording with boluses it takes a reading every 5 hours of days 3 to 7, and adds a dose a
minute before it. LightGBM learns from those first weeks, and is asked the same. Intervals hold 95%
of resamples of people.
"""

import argparse
from collections.abc import Iterator
from dataclasses import replace
from datetime import timedelta
from pathlib import Path
from typing import Final

import numpy as np
from numpy.typing import NDArray

from glycostream.formats.files import ReadOptions, Recording, read_recordings
from glycostream.tools.corpus import build_corpus
from glycostream_models.evaluation.method import PEER, Fold
from glycostream_models.evaluation.resampling import draw_weights, estimate, people_of, summed
from glycostream_models.forecast.features import LOWEST_MG_DL, forecast_row
from glycostream_models.interface import Models, PatientView
from glycostream_models.physiology import Dose
from glycostream_models.serving import open_models
from glycostream_models.studies.lightgbm_peer import fit_changes
from glycostream_models.studies.peer_features import reading_features
from glycostream_models.training.corpus import DOSE, Track
from glycostream_streams import replay
from glycostream_streams.engine import Engine
from glycostream_streams.settings import SiteSettings
from glycostream_streams.timeline import entry_for

Floats = NDArray[np.floating]

_EVERY_S: Final = 5 * 3600
_NONE, _INSULIN, _CARBS, _UNFED, _OVERDOSE = 0, [0, 1, 2, 3], [0, 4, 5, 6], 7, 8


def trials(daily_u: float, largest_u: float) -> list[list[tuple[str, float]]]:
    """Give the doses of each trial, in the order of the indices above."""
    return [
        [],
        *([("bolus", share * daily_u)] for share in (0.02, 0.1, 0.2)),
        *([("meal", grams)] for grams in (15, 40, 80)),
        [("bolus", daily_u / 10), ("meal", 0)],
        [("bolus", 10 * largest_u)],
    ]


def first_weeks(data: Path) -> Iterator[Recording]:
    """Give the week from each recording's first bolus among real readings."""
    for recording in read_recordings([data], ReadOptions()):
        events = recording.events
        read = next((each.at for each in events if each.type == "glucose"), events[-1].at)
        start = next((each.at for each in events if each.type == "bolus" and each.at > read), None)
        if start and not recording.interpolated:
            end = start + timedelta(days=7)
            kept = [e for e in events if e.at < end and (e.at >= start or e.type == "admission")]
            yield recording._replace(events=kept)


def rows_of(recording: Recording, track: Track) -> tuple[list[Floats], list[Floats]]:
    """Give the forecaster's rows and LightGBM's, for each trial at each chosen reading."""
    ours: list[Floats] = []
    peers: list[Floats] = []
    largest_u, due = float(track.doses["amount"][track.doses["type"] == "bolus"].max()), 0

    def try_doses(_: str, patient: PatientView, at: int) -> None:
        nonlocal due
        usual = patient.body.usual
        if at < due or usual.hours < 24 or not usual.bolus_a_day:
            return
        due, reading = at + _EVERY_S, np.searchsorted(track.reading_at, [at])
        # Where no basal insulin is recorded, boluses are taken to be half of the daily dose.
        daily_u = usual.daily_dose * (2 if usual.daily_dose == usual.bolus_a_day else 1)
        for doses in trials(daily_u, largest_u):
            for key, (kind, amount) in enumerate(doses, 1):
                patient.body.add(Dose(kind, at - 60, amount, key=key))
            ours.append(forecast_row(patient, at))
            for key in range(1, len(doses) + 1):
                patient.body.remove(key)
            added = np.array([(kind, at - 60, amount, np.nan) for kind, amount in doses], DOSE)
            dosed = replace(track, doses=np.concatenate([track.doses, added]))
            peers.append(reading_features(dosed, reading)[0])

    engine = Engine(SiteSettings(), Models(None, None), observer=try_doses)
    for _ in replay.run(map(entry_for, recording.events), engine):
        pass
    return ours, peers


def outcomes(mg_dl: Floats, p_low: Floats | None) -> dict[str, Floats]:
    """Judge forecasts [reading, trial, horizon]. NaN is a reading that does not count."""
    drop = mg_dl[:, _NONE, -1] - mg_dl[:, _UNFED, -1]
    floored = mg_dl[:, _UNFED, -1] <= LOWEST_MG_DL
    is_low = mg_dl[:, _OVERDOSE, -1] < 70 if p_low is None else p_low[:, _OVERDOSE, -1] >= 0.5
    return {
        "% where more insulin raises a horizon": 100.0 * _rises(mg_dl[:, _INSULIN]),
        "% where more carbohydrate lowers one": 100.0 * _rises(-mg_dl[:, _CARBS]),
        "mg/dL off for a tenth of the daily dose, unfed": np.where(floored, np.nan, drop),
        "% of those from 25 to 110": np.where(floored, np.nan, 100 * (abs(drop - 67.5) <= 42.5)),
        "% where ten times the largest bolus is a likely low": 100.0 * is_low,
    }


def _rises(mg_dl: Floats) -> NDArray[np.bool_]:
    return np.asarray((np.diff(mg_dl, axis=1) > 0.01).any(axis=(1, 2)))


def report(name: str, tracks: list[Track], judged: list[dict[str, Floats]]) -> None:
    """Print the mean of each outcome over all readings."""
    people = people_of(tracks)
    weights = draw_weights(people, np.ones(len(tracks), bool), seed=0)
    print(name)
    for label in judged[0]:
        parts = [{"sum": np.nansum(e[label]), "count": np.isfinite(e[label]).sum()} for e in judged]
        total = summed(parts)(weights)
        figure = estimate(total["sum"] / total["count"], len(set(people)))
        print(f"  {label}: {figure['value']:.1f} {figure['interval']}, of {total['count'][0]:.0f}")


def main() -> None:
    """Print the figures of the shipped forecaster, of each other folder's, and of LightGBM."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--model", type=Path, action="append", default=[])
    arguments = parser.parse_args()
    tracks, ours, peers = [], [], []
    for recording in first_weeks(arguments.data):
        for track in build_corpus([recording], for_training=False):
            rows, peer_rows = rows_of(recording, track)
            if rows:
                tracks.append(track)
                ours.append(np.array(rows))
                peers.append(np.array(peer_rows))
    print(f"{len(set(people_of(tracks)))} people")

    def by_trial(values: Floats) -> Floats:
        return values.reshape(-1, _OVERDOSE + 1, values.shape[1])

    for folder in (None, *arguments.model):
        model = open_models(folder)[0]
        points = [model.predict(rows).points for rows in ours]
        judged = [outcomes(by_trial(each[..., 0]), by_trial(each[..., 3])) for each in points]
        report(f"{model.name}, at {model.horizons_min[-1]} min", tracks, judged)
    changes = fit_changes(Fold(tracks, [], Path()))
    report(PEER, tracks, [outcomes(by_trial(rows[:, :1] + changes(rows)), None) for rows in peers])


if __name__ == "__main__":
    main()
