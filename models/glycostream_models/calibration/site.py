"""One calibration: from a site's scored recordings to a manifest, and what it changes."""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any, Final, NamedTuple

import numpy as np
from msgspec.structs import replace

from glycostream_models.calibration.parts import PARTS, CalibratedPart
from glycostream_models.calibration.scores import ScoredTrack
from glycostream_models.evaluation.resampling import draw_weights, estimate, people_of
from glycostream_models.evaluation.truth import Truth
from glycostream_models.folder import Manifest
from glycostream_models.training.corpus import split_by_person

FOLDS: Final = 5


class CalibrationError(Exception):
    """Nothing can be calibrated. The message names the cause and holds no patient data."""


class SiteCalibration(NamedTuple):
    """The new manifest, and for each part either its figures or why it was left as it was."""

    manifest: Manifest
    # By part and figure: "before", "after" and "change", each a value and its interval.
    figures: dict[str, dict[str, dict[str, Any]]]
    counts: dict[str, dict[str, int]]
    kept: dict[str, str]


def calibrate(
    scored: Sequence[ScoredTrack], start: Manifest, parts: Iterable[str] = PARTS
) -> SiteCalibration:
    """Fit each part that has enough data to everyone. Raises CalibrationError if none has."""
    manifest, figures, counts, kept = start, {}, {}, {}
    for name in parts:
        part = PARTS[name]
        usable = list(filter(part.takes, scored))
        found = part.counts(usable)
        if short := [f"{what}: {n} of {least} needed" for what, n, least in found if n < least]:
            kept[name] = "; ".join(short)
            continue
        manifest = part.fit(usable, manifest)
        figures[name] = _held_out(part, usable, start)
        counts[name] = {what: n for what, n, _ in found}
    if not figures:
        causes = " or ".join(f"{name} ({cause})" for name, cause in kept.items())
        raise CalibrationError(f"too little data to calibrate {causes}")
    return SiteCalibration(_with_record(manifest, scored, figures), figures, counts, kept)


def _held_out(
    part: CalibratedPart, scored: Sequence[ScoredTrack], start: Manifest
) -> dict[str, dict[str, Any]]:
    """Judge each person by the starting settings, and by settings fitted without that person."""
    tracks = [each.track for each in scored]
    scored_of = {id(each.track): each for each in scored}
    fitted_for: dict[int, Manifest] = {}
    for learnt, left_out in split_by_person(tracks, FOLDS):
        fitted = part.fit([scored_of[id(track)] for track in learnt], start)
        fitted_for |= dict.fromkeys(map(id, left_out), fitted)

    people = people_of(tracks)
    weights = draw_weights(people, np.ones(len(tracks), bool), seed=0)
    cases = [(Truth(each.track), each, fitted_for[id(each.track)]) for each in scored]
    before = part.measure([(truth, part.predict(each, start)) for truth, each, _ in cases])(weights)
    after = part.measure([(truth, part.predict(each, new)) for truth, each, new in cases])(weights)
    count = len(set(people))
    return {
        name: {
            "before": estimate(old, count),
            "after": estimate(after[name], count),
            "change": estimate(after[name] - old, count),
        }
        for name, old in before.items()
        if np.isfinite(old[0] + after[name][0])
    }


def _with_record(
    manifest: Manifest, scored: Sequence[ScoredTrack], figures: dict[str, Any]
) -> Manifest:
    """Say what was fitted on whom. The folder is no longer the result of its training run."""
    everyone = {(each.track.dataset, each.track.person) for each in scored}
    people = dict(sorted(Counter(dataset for dataset, _ in everyone).items()))
    trained_on = {key: value for key, value in manifest.trained_on.items() if key != "run"}
    calibrations = [*trained_on.get("calibrations", ()), {"people": people, "parts": [*figures]}]
    latest = manifest.held_out.get("calibration", {}) | figures
    return replace(
        manifest,
        trained_on=trained_on | {"calibrations": calibrations},
        held_out=manifest.held_out | {"calibration": latest},
    )
