"""The contents of evaluation.json. It holds figures for groups, and nothing of one patient."""

from importlib.metadata import version
from itertools import compress
from typing import Any, Final

import numpy as np

from glycostream_models import folder as stored
from glycostream_models.evaluation.resampling import RESAMPLES, people_of
from glycostream_models.evaluation.running import Results
from glycostream_models.evaluation.scoring import TASKS, Scorer
from glycostream_models.evaluation.truth import Truth
from glycostream_models.serving import open_models
from glycostream_models.training import warnings
from glycostream_models.training.labels import LOW_MG_DL

FORMAT_VERSION: Final = 1


def summarise(scorer: Scorer) -> dict[str, Any]:
    """Score every task, and say what was run on whom."""
    plan = scorer.results.plan
    groups = {
        group: _describe(list(compress(scorer.truths, members)))
        for group, members in scorer.groups.items()
    }
    return {
        "format": FORMAT_VERSION,
        "glycostream": version("glycostream"),
        "protocol": {
            "folds": plan.folds,
            "by_data_set": plan.by_data_set,
            "seed": plan.seed,
            "effort": plan.effort,
            "resamples": RESAMPLES,
            "methods": list(plan.methods),
            "weights": plan.weights and [model.name for model in open_models(plan.weights)],
        },
        "notes": _overlap(scorer.results) + scorer.results.skipped,
        "groups": groups,
        "tasks": {name: scorer.score(task) for name, task in TASKS.items()},
    }


def _describe(truths: list[Truth]) -> dict[str, Any]:
    real = [truth.track for truth in truths if not truth.track.interpolated]
    tallies = [warnings.tally(each.reading_at, each.mg_dl, each.reading_at[:0]) for each in real]
    lowest = np.concatenate([truth.night_lowest for truth in truths])
    return {
        "people": len(set(people_of([truth.track for truth in truths]))),
        "recordings": len(truths),
        "readings": sum(len(track.reading_at) for track in real),
        "days": round(sum(tally.days for tally in tallies)),
        "lows": sum(tally.lows for tally in tallies),
        "nights": int(np.isfinite(lowest).sum()),
        "nights_with_a_low": int((lowest < LOW_MG_DL).sum()),
    }


def _overlap(results: Results) -> list[str]:
    """Warn where given weights may have been trained on these very people."""
    record = results.plan.weights and stored.read_folder(results.plan.weights)[0].trained_on
    learnt: set[str] = set()
    while record:
        for fitted in (record, *record.get("calibrations", ())):
            learnt.update(fitted.get("people", ()))
        record = record.get("fine_tuned_from")
    if both := sorted(learnt & {track.dataset for track in results.tracks}):
        return [
            f"the weights were trained on data from {', '.join(both)}: "
            "if any of these people were in it, the figures are too good"
        ]
    return []
