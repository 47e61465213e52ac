"""One training run: from a corpus to a model folder."""

import contextlib
import hashlib
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Final, NamedTuple

import msgspec
import numpy as np
import torch

from glycostream_models import folder as stored
from glycostream_models.folder import Manifest, ModelError, NightSettings, WarningRule
from glycostream_models.forecast.model import OnnxForecaster
from glycostream_models.metrics.classification import youden_threshold
from glycostream_models.night.model import OnnxNightModel
from glycostream_models.serving import low_warnings_of, open_models, open_night_model
from glycostream_models.training import export, figures, warnings
from glycostream_models.training.corpus import Track
from glycostream_models.training.enough import (
    NIGHTS_TO_RETUNE,
    check_enough,
    check_enough_nights,
    has_lows_to_retune,
)
from glycostream_models.training.fitting import Cast, Run
from glycostream_models.training.forecast_net import ForecastNet
from glycostream_models.training.forecaster import fit_forecaster
from glycostream_models.training.night import fit_night
from glycostream_models.training.night_net import NightNet
from glycostream_models.training.recipe import NightRecipe, Progress, Recipe, TrainingError
from glycostream_models.training.samples import Samples
from glycostream_models.training.search import best_recipe
from glycostream_models.training.windows import counted_nights, typical_row

CHECKPOINTS: Final = "checkpoints"


class _Forecaster(NamedTuple):
    graph: bytes
    rules: dict[str, WarningRule]
    figures: dict[str, Any]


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
    reuse: bool = True,
) -> tuple[OnnxForecaster, OnnxNightModel]:
    """Train both models, write them to `folder`, and load them as a worker would.

    With `start_from`, that folder's weights are fine-tuned. The same call after an interruption
    keeps the finished stages, and with `reuse` a folder that already holds its result is only
    loaded. Raises TrainingError or ModelError.
    """
    start = stored.read_folder(start_from) if start_from else None
    run = _begin(tracks, folder, recipe or Recipe(), start, progress)
    with contextlib.suppress(ModelError):
        if reuse and stored.read_folder(folder).manifest.trained_on.get("run") == run.identity:
            return open_models(folder)
    forecast_tracks = [track for track in tracks if len(track.rows) and not track.interpolated]
    night_tracks = _with_nights(tracks)
    check_enough(forecast_tracks, night_tracks, run.recipe.folds, run.fine_tuning)

    forecaster = _train_forecaster(forecast_tracks, run, start)
    night = _train_night(night_tracks, run, start)
    files = {stored.FORECASTER: forecaster.graph, **night.files}
    people = Counter(dataset for dataset, _ in {(track.dataset, track.person) for track in tracks})
    manifest = Manifest(
        format=stored.FORMAT_VERSION,
        inputs=stored.INPUTS,
        sha256={name: stored.digest(data) for name, data in files.items()},
        low_warnings=forecaster.rules,
        night=night.settings,
        recipe=msgspec.to_builtins(replace(run.recipe, night=night.recipe)),
        trained_on={
            "run": run.identity,
            "people": dict(sorted(people.items())),
            "readings": sum(len(track.reading_at) for track in tracks),
            "fine_tuned_from": start.manifest.trained_on if start else None,
        },
        held_out=forecaster.figures | {"night": night.figures},
    )
    stored.write_folder(folder, manifest, files)
    run.forget_checkpoints()
    return open_models(folder)


def train_night_model(tracks: Sequence[Track], scratch: Path, recipe: Recipe) -> OnnxNightModel:
    """Train the night model alone, as for an ablation. `scratch` holds its checkpoints."""
    run = _begin(tracks, scratch, recipe, None, None)
    night_tracks = _with_nights(tracks)
    check_enough_nights(night_tracks, recipe.folds)
    night = _train_night(night_tracks, run, None)
    run.forget_checkpoints()
    return open_night_model(night.files, night.settings)


def _with_nights(tracks: Sequence[Track]) -> list[Track]:
    return [track for track in tracks if len(counted_nights([track]).rows)]


def _begin(
    tracks: Sequence[Track],
    folder: Path,
    recipe: Recipe,
    start: stored.Folder | None,
    progress: Progress | None,
) -> Run:
    if start and recipe.search_trials:
        raise TrainingError("the search changes the network's size, so it cannot fine-tune")
    if start:
        base = export.recipe_of(start)
        recipe = replace(recipe, forecast=base.forecast, night=base.night)
    folder.mkdir(parents=True, exist_ok=True)
    # One thread gives the same weights on any number of cores. These layers gain little from more.
    torch.set_num_threads(1)
    identity = hashlib.sha256(
        msgspec.json.encode((recipe, start and start.manifest, stored.INPUTS))
    )
    for track in tracks:
        identity.update(repr((track.dataset, track.person, track.interpolated)).encode())
        for array in (track.reading_at, track.rows, *(night.row for night in track.nights)):
            identity.update(np.ascontiguousarray(array).data)
    report = progress or (lambda stage, done, steps: None)
    return Run(recipe, folder / CHECKPOINTS, identity.hexdigest(), start is not None, report)


def _train_forecaster(
    tracks: Sequence[Track], run: Run, start: stored.Folder | None
) -> _Forecaster:
    samples, held_out = Samples(tracks), []
    for cast in [*run.rehearsals("Forecaster", tracks), Cast("Forecaster", tracks)]:
        torch.manual_seed(run.seed("Forecaster"))
        network = export.forecast_net(start) if start else ForecastNet(run.recipe.forecast)
        held_out += fit_forecaster(network, samples, cast, run)
    chances = [(each.track.reading_at, each.track.mg_dl, each.warning) for each in held_out]
    if start and not has_lows_to_retune(tracks):
        # The thresholds of format 1 are for another score than the one that is trained now.
        source = stored.read_folder(stored.SHIPPED) if start.manifest.format == 1 else start
        rules = low_warnings_of(source.manifest)
    else:
        rules = warnings.tune(chances)
    return _Forecaster(
        export.forecaster_graph(network),
        {name: WarningRule(*rule) for name, rule in rules.items()},
        {
            "forecast": figures.forecast(held_out),
            "predicted_low": figures.predicted_low(chances, rules),
        },
    )


def _train_night(tracks: Sequence[Track], run: Run, start: stored.Folder | None) -> _Night:
    def new_network(recipe: NightRecipe) -> NightNet:
        torch.manual_seed(run.seed("Night model"))
        return export.night_net(start) if start else NightNet(recipe)

    recipe, scored = best_recipe(tracks, run, new_network)
    network = new_network(recipe)
    fit_night(network, Cast("Night model", tracks), recipe, run)
    before = start.manifest.night if start else None
    slope, intercept = scored.calibration((before.slope, before.intercept) if before else (1, 0))
    probability = scored.probability(slope, intercept)
    threshold = round(youden_threshold(scored.positive, probability), 4)
    if before and len(probability) < NIGHTS_TO_RETUNE:
        threshold = before.threshold
    return _Night(
        export.night_files(network, typical_row(counted_nights(tracks))),
        NightSettings(slope, intercept, threshold, recipe.dropout),
        recipe,
        figures.night(scored.positive, probability, threshold),
    )
