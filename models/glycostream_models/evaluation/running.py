"""Runs methods over the folds, and gathers one prediction for each recording."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from importlib.metadata import version
from pathlib import Path

from glycostream_models import folder as stored
from glycostream_models.evaluation import checkpoints
from glycostream_models.evaluation.catalogue import METHODS, load_method, runs_served_models
from glycostream_models.evaluation.method import Fold, NotApplicable, Prediction, Predictions
from glycostream_models.training.corpus import Track, split_by_person
from glycostream_models.training.recipe import Recipe


class TooFewPeople(Exception):
    """There are fewer people than folds."""


@dataclass(frozen=True)
class Plan:
    """What to run. With no folds, `weights` are scored on everyone and nothing is trained."""

    methods: tuple[str, ...] = tuple(METHODS)
    folds: int | None = 3
    seed: int = 0
    effort: float = 1.0
    weights: Path | None = None
    by_data_set: bool = False  # Each data set is a fold, and `folds` becomes their number.


@dataclass
class Results:
    """Each list of predictions follows `tracks`."""

    plan: Plan
    tracks: Sequence[Track]
    predictions: Predictions = field(default_factory=dict)
    skipped: list[str] = field(default_factory=list)  # What did not run, and why.


def run(
    tracks: Sequence[Track], plan: Plan, work: Path, on_start: Callable[[str], None] | None = None
) -> Results:
    """Run each method on each fold, or take its checkpoint from `work`.

    Raises TooFewPeople, or ModelError for weights that cannot be used.
    """
    try:
        splits = _splits(tracks, plan)
    except ValueError as error:
        raise TooFewPeople(error) from None
    if plan.by_data_set:
        plan = replace(plan, folds=len(splits))
    folds = [
        Fold(train, test, work / f"fold-{number}", plan.seed, plan.effort, plan.weights)
        for number, (train, test) in enumerate(splits, 1)
    ]
    place_of = {id(track): place for place, track in enumerate(tracks)}
    results = Results(plan, tracks)
    for name in plan.methods:
        refusals: dict[str, list[str]] = {}
        for number, fold in enumerate(folds, 1):
            if on_start:
                on_start(f"{name}, fold {number} of {len(folds)}" if plan.folds else name)
            try:
                predictions = _resumed(name, fold) if plan.folds else load_method(name)(fold)
            except NotApplicable as cause:
                refusals.setdefault(str(cause), []).append(str(number))
                continue
            for variant, each in predictions.items():
                whole = results.predictions.setdefault(variant, [Prediction() for _ in tracks])
                for track, prediction in zip(fold.test, each, strict=True):
                    whole[place_of[id(track)]] = prediction
        for reason, numbers in refusals.items():
            where = "" if len(numbers) == len(folds) else f" in fold {' and '.join(numbers)}"
            results.skipped.append(f"{name} did not run{where}: {reason}")
    return results


def _splits(tracks: Sequence[Track], plan: Plan) -> list[tuple[list[Track], list[Track]]]:
    if not plan.by_data_set:
        return split_by_person(tracks, plan.folds, plan.seed) if plan.folds else [([], [*tracks])]
    names = sorted({track.dataset for track in tracks})
    if len(names) < 2:
        raise ValueError(f"cannot leave a data set out: everyone is of one, {names[0]}")
    return [
        ([t for t in tracks if t.dataset != name], [t for t in tracks if t.dataset == name])
        for name in names
    ]


def _resumed(name: str, fold: Fold) -> Predictions:
    data = [checkpoints.fingerprint(side) for side in (fold.train, fold.test)]
    key = repr((version("glycostream"), data, fold.seed, fold.effort))
    if runs_served_models(name):
        start = fold.weights and stored.read_folder(fold.weights)[0].sha256
        key += repr((Recipe(), stored.INPUTS, start))
    path = fold.folder / f"{name}.npz"
    predictions = checkpoints.load(path, key, len(fold.test))
    if predictions is None:
        fold.folder.mkdir(parents=True, exist_ok=True)
        predictions = load_method(name)(fold)
        checkpoints.save(path, key, predictions)
    return predictions
