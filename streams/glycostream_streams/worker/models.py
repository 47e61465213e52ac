"""Gets the models and the compiled kernels ready before the first patient's reading."""

import logging
import time

from glycostream_models.interface import Models
from glycostream_models.serving import ModelError, load_models
from glycostream_streams.engine import Engine
from glycostream_streams.runtime.errors import Refusal
from glycostream_streams.settings import SiteSettings
from glycostream_streams.timeline import Entry
from glycostream_streams.worker import metrics

_STEP_MS = 300_000

log = logging.getLogger(__name__)


def prepare_models(site: SiteSettings) -> Models:
    """Load and warm up. Raises Refusal for a site's own folder, never for the shipped weights."""
    try:
        models = load_models(site.model_dir)
    except ModelError as error:
        if site.model_dir is not None:
            raise Refusal(f"GLYCOSTREAM_MODEL_DIR: {error}") from None
        log.critical("NO FORECASTS OR NIGHT RISKS; only threshold alerts run: %s", error)
        models = Models(None, None)
    metrics.MODELS_LOADED.set(models.forecaster is not None)
    _warm_up(Engine(site, models))
    return models


def _warm_up(engine: Engine) -> None:
    """Take a made-up day and night through the engine: compiling can take many seconds."""
    start_ms = int(time.time()) * 1000
    entries = [
        Entry("basal", "-", start_ms, start_ms, detail={"units_per_hour": 1.0}),
        Entry("bolus", "-", start_ms, start_ms, detail={"units": 1.0}),
        Entry("meal", "-", start_ms, start_ms, detail={"carbs_g": 10.0}),
    ]
    for at_ms in range(start_ms, start_ms + 48 * 12 * _STEP_MS, 3 * _STEP_MS):
        entries.append(Entry("glucose", "-", at_ms, at_ms, mg_dl=100.0 + at_ms // _STEP_MS % 20))
    errors = engine.apply(entries).errors
    # A patient's first save is a whole one, and later ones take other kernels.
    engine.restore("-", engine.snapshot("-"))
    at_ms += _STEP_MS
    errors += engine.apply(
        [
            Entry("glucose", "-", at_ms, at_ms, mg_dl=100.0),
            Entry("bolus", "-", at_ms, at_ms, detail={"units": 1.0}),
        ]
    ).errors
    engine.take_changes()
    for error in set(errors):
        log.error("Warming up: %s", error)
