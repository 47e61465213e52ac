"""Gets the models and the compiled kernels ready before the first patient's reading."""

import logging

from glycostream_models.interface import Models
from glycostream_models.kernels.modes import NotCompiled, loading_only
from glycostream_models.serving import ModelError, load_models
from glycostream_streams.runtime.errors import Refusal
from glycostream_streams.settings import SiteSettings
from glycostream_streams.worker import metrics
from glycostream_streams.worker.warm_up import warm_up

log = logging.getLogger(__name__)


def site_models(site: SiteSettings) -> Models:
    """Load the models. Raises Refusal for a site's own folder, never for the shipped weights."""
    try:
        return load_models(site.model_dir)
    except ModelError as error:
        if site.model_dir is not None:
            raise Refusal(f"GLYCOSTREAM_MODEL_DIR: {error}") from None
        log.critical("NO FORECASTS OR NIGHT RISKS; only threshold alerts run: %s", error)
        return Models(None, None)


def load_kernels(site: SiteSettings, models: Models) -> str | None:
    """Load every kernel without compiling, or else name the first that is in no cache."""
    try:
        with loading_only():
            _warm_up(site, models)
    except NotCompiled as missing:
        return str(missing)
    metrics.MODELS_LOADED.set(models.forecaster is not None)
    return None


def prepare_models(site: SiteSettings) -> Models:
    """Load the models, and compile in this process whatever kernel is in no cache."""
    models = site_models(site)
    _warm_up(site, models)
    return models


def _warm_up(site: SiteSettings, models: Models) -> None:
    for error in warm_up(site, models):
        log.error("Warming up: %s", error)
