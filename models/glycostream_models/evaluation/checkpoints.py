"""Keeps one method's predictions for one fold, so that a stopped run carries on.

These files are a cache. One from other data, other settings or another release is ignored.
"""

import hashlib
import zipfile
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from glycostream_models.evaluation.method import Prediction, Predictions
from glycostream_models.training.corpus import Track


def fingerprint(tracks: Iterable[Track]) -> str:
    """Give a digest of what was recorded, and of whom."""
    digest = hashlib.sha256()
    for track in tracks:
        who = (track.dataset, track.person, track.patient_id, track.age_years, track.interpolated)
        digest.update(repr((who, track.zone.key, [night.at for night in track.nights])).encode())
        for array in (track.reading_at, track.mg_dl, track.doses):
            digest.update(array.tobytes())
    return digest.hexdigest()


def save(path: Path, key: str, predictions: Predictions) -> None:
    """Write the file whole before it takes its name."""
    arrays = {
        f"{variant}.{place}.{field}": array
        for variant, each in enumerate(predictions.values())
        for place, prediction in enumerate(each)
        for field, array in vars(prediction).items()
        if array is not None
    }
    partial = path.with_suffix(".partial.npz")
    np.savez(partial, key=key, names=list(predictions), **arrays)
    partial.replace(path)


def load(path: Path, key: str, recordings: int) -> Predictions | None:
    """Give what was saved under this key. None if it is absent, damaged or under another key."""
    try:
        with path.open("rb") as file, np.load(file) as saved:
            if saved["key"] != key:
                return None
            names = saved["names"].tolist()
            predictions = {name: [Prediction() for _ in range(recordings)] for name in names}
            for entry in set(saved.files) - {"key", "names"}:
                variant, place, field = entry.split(".")
                setattr(predictions[names[int(variant)]][int(place)], field, saved[entry])
    except (OSError, EOFError, KeyError, ValueError, zipfile.BadZipFile):
        return None
    return predictions
