"""One training run: from a corpus to a model folder."""

import contextlib
import hashlib
import io
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Final, NamedTuple

import msgspec
import numpy as np
import torch

from glycostream_models import folder as stored
from glycostream_models.folder import Manifest, NightSettings, WarningRule
from glycostream_models.forecast.model import OnnxForecaster
from glycostream_models.interface import LowWarning
from glycostream_models.metrics.classification import youden_threshold
from glycostream_models.night.model import OnnxNightModel
from glycostream_models.serving import open_models, open_night_model
from glycostream_models.training import export, figures, warnings
from glycostream_models.training.corpus import Track
from glycostream_models.training.enough import check_enough, has_lows_to_tune
from glycostream_models.training.fitting import Diverged, Run
from glycostream_models.training.forecast_net import ForecastNet
from glycostream_models.training.forecaster import fit_forecaster
from glycostream_models.training.night import (
    Scored,
    counted_nights,
    fit_night,
    search_recipes,
    typical_row,
)
from glycostream_models.training.night_net import NightNet
from glycostream_models.training.recipe import NightRecipe, Progress, Recipe, TrainingError

CHECKPOINTS: Final = "checkpoints"

_Start = tuple[Manifest, dict[str, bytes]]


class Trained(NamedTuple):
    """Both models, loaded from the folder that was written."""

    forecaster: OnnxForecaster
    night: OnnxNightModel


class _Night(NamedTuple):
    files: dict[str, bytes]
    settings: NightSettings
    recipe: NightRecipe
    figures: dict[str, Any]


def train_models(
    tracks: Sequence[Track],
    folder: Path,
    recipe: Recipe | None = None,
    start_from: Path | None = None,
    progress: Progress | None = None,
) -> Trained:
    """Train both models, write them to `folder`, and load them as a worker would.

    With `start_from`, that folder's weights are fine-tuned. The same call after an interruption
    keeps the members that were finished. Raises TrainingError or ModelError.
    """
    start = stored.read_folder(start_from) if start_from else None
    recipe = _shaped_like(recipe or Recipe(), start)
    forecast_tracks = [track for track in tracks if len(track.rows) and not track.interpolated]
    night_tracks = _with_nights(tracks)
    check_enough(forecast_tracks, night_tracks, recipe.members, fine_tuning=start is not None)
    run = _begin(tracks, folder, recipe, start, progress)

    torch.manual_seed(run.seed("forecaster"))
    forecaster = ForecastNet(recipe.members, recipe.forecast.units, recipe.forecast.hidden)
    if start:
        export.load_weights(forecaster, [start[1][stored.FORECASTER]])
    held_out = fit_forecaster(forecaster, forecast_tracks, run)
    chances = [(each.track.reading_at, each.track.mg_dl, each.chance) for each in held_out]
    if start and not has_lows_to_tune(forecast_tracks):
        kept = start[0].low_warnings
        rules = {name: LowWarning(*msgspec.structs.astuple(kept[name])) for name in kept}
    else:
        rules = warnings.tune(chances)

    night = _train_night(night_tracks, run, start)
    files = {stored.FORECASTER: export.forecaster_graph(forecaster), **night.files}
    manifest = Manifest(
        format=stored.FORMAT_VERSION,
        inputs=stored.INPUTS,
        sha256={name: stored.digest(data) for name, data in files.items()},
        low_warnings={name: WarningRule(*rule) for name, rule in rules.items()},
        night=night.settings,
        recipe=msgspec.to_builtins(replace(recipe, night=night.recipe)),
        trained_on=_provenance(tracks, start),
        held_out={
            "forecast": figures.forecast(held_out),
            "predicted_low": figures.predicted_low(chances, rules),
            "night": night.figures,
        },
    )
    stored.write_folder(folder, manifest, files)
    run.forget_checkpoints()
    return Trained(*open_models(folder))


def train_night_model(tracks: Sequence[Track], scratch: Path, recipe: Recipe) -> OnnxNightModel:
    """Train the night model alone, as for an ablation. `scratch` holds its checkpoints."""
    run = _begin(tracks, scratch, recipe, None, None)
    night = _train_night(_with_nights(tracks), run, None)
    run.forget_checkpoints()
    return open_night_model(night.files, night.settings)


def _with_nights(tracks: Sequence[Track]) -> list[Track]:
    return [track for track in tracks if len(counted_nights([track]).rows)]


def _shaped_like(recipe: Recipe, start: _Start | None) -> Recipe:
    """Give the recipe with the sizes of the networks that are to be fine-tuned."""
    if start is None:
        return recipe
    if recipe.search_trials:
        raise TrainingError("the search changes the network's size, so it cannot fine-tune")
    try:
        base = msgspec.convert(start[0].recipe, Recipe)
    except msgspec.ValidationError as error:
        raise TrainingError(f"the starting models' recipe cannot be read: {error}") from None
    return replace(base, seed=recipe.seed, effort=recipe.effort, search_trials=0)


def _begin(
    tracks: Sequence[Track],
    folder: Path,
    recipe: Recipe,
    start: _Start | None,
    progress: Progress | None,
) -> Run:
    folder.mkdir(parents=True, exist_ok=True)
    # One thread gives the same weights on any number of cores, and these layers gain little from
    # more. Denormal numbers, which long LSTMs are full of, would slow it several times.
    torch.set_num_threads(1)
    identity = hashlib.sha256(repr((recipe, start and start[0].sha256, stored.INPUTS)).encode())
    for track in tracks:
        identity.update(repr((track.dataset, track.person, track.interpolated)).encode())
        for array in (track.reading_at, track.rows, *(night.row for night in track.nights)):
            identity.update(np.ascontiguousarray(array).data)
    report = progress or (lambda stage, done, steps: None)
    return Run(recipe, folder / CHECKPOINTS, identity.hexdigest(), start is not None, report)


def _train_night(tracks: Sequence[Track], run: Run, start: _Start | None) -> _Night:
    network, recipe, scored = _best_night(tracks, run, start)
    slope, intercept = (round(value, 4) for value in scored.calibration())
    probability = scored.probability(slope, intercept)
    threshold = round(youden_threshold(scored.positive, probability), 4)
    typical = io.BytesIO()
    np.save(typical, typical_row(counted_nights(tracks)))
    return _Night(
        export.night_graphs(network) | {stored.NIGHT_TYPICAL: typical.getvalue()},
        NightSettings(slope, intercept, threshold, recipe.dropout),
        recipe,
        figures.night(scored.positive, probability, threshold),
    )


def _best_night(
    tracks: Sequence[Track], run: Run, start: _Start | None
) -> tuple[NightNet, NightRecipe, Scored]:
    """Fit the recipe and each trial of the search, and keep the lowest held-out log loss."""
    fitted = []
    recipes = search_recipes(run.recipe.night, run.recipe.search_trials, run.seed("search"))
    for trial, recipe in enumerate(recipes):
        title = f"Search trial {trial}, member" if trial else "Night model"
        torch.manual_seed(run.seed(title))
        network = NightNet(run.recipe.members, recipe)
        if start:
            sources = [start[1][stored.NIGHT_ENCODER], start[1][stored.NIGHT_HEAD]]
            export.load_weights(network, sources, "night.")
        # The thesis's space holds learning rates at which a network can diverge.
        with contextlib.suppress(*[Diverged] * (trial > 0)):
            fitted.append((network, recipe, fit_night(network, tracks, recipe, run, title)))
    return min(fitted, key=lambda each: each[2].log_loss(*each[2].calibration()))


def _provenance(tracks: Sequence[Track], start: _Start | None) -> dict[str, Any]:
    people = Counter(dataset for dataset, _ in {(track.dataset, track.person) for track in tracks})
    return {
        "people": dict(sorted(people.items())),
        "readings": sum(len(track.reading_at) for track in tracks),
        "fine_tuned_from": start[0].trained_on if start else None,
    }
