"""Every method, by the name that `--only` takes. Each is imported when it runs."""

from pkgutil import resolve_name
from typing import Final

from glycostream_models.evaluation.method import Method

METHODS: Final = {
    "served": "evaluation.served:with_every_feed",
    "glucose-only": "evaluation.served:trained_on_glucose_only",
    "no-attention": "evaluation.served:night_without_attention",
    "lightgbm": "studies.lightgbm_peer:peer",
    "rules": "studies.baselines:baselines",
    "tziavaras": "studies.tziavaras:hybrid_lstms",
    "bondani": "studies.bondani:night_classifiers",
    "rajagopal": "studies.rajagopal:recurrent_classifiers",
    "abdulwahab": "studies.abdulwahab:personal_lstm",
    "dylag": "studies.dylag:recursive_forecasts",
}

# These run only when asked for, and apart from the others, whose results have the same names.
NIGHT_METHODS: Final = {
    "night": "evaluation.nights_only:served",
    "night-revision-1": "evaluation.nights_only:first_revision",
    "night-lightgbm": "evaluation.nights_only:peer",
}

# These also run with nobody to learn from, and without the training libraries.
WITHOUT_TRAINING: Final = ("served", "rules")


def load_method(name: str) -> Method:
    """Import a method."""
    return resolve_name(f"glycostream_models.{(METHODS | NIGHT_METHODS)[name]}")


def runs_served_models(name: str) -> bool:
    """Whether a method's results depend on the served models' recipe and inputs."""
    return name in NIGHT_METHODS or METHODS[name].startswith("evaluation.served")
