"""Loads the served models. Nothing on this path imports PyTorch."""

import io
from pathlib import Path

import msgspec
import numpy as np

from glycostream_models import folder as stored
from glycostream_models.folder import ModelError, NightSettings, digest, open_graph
from glycostream_models.forecast.model import OnnxForecaster
from glycostream_models.interface import LowWarning, Models
from glycostream_models.night.model import OnnxNightModel

__all__ = ["ModelError", "load_models", "low_warnings_of", "open_models", "open_night_model"]


def load_models(folder: Path | None = None) -> Models:
    """Load a folder written by `glycostream train`, or the shipped weights. Raises ModelError."""
    return Models(*open_models(folder))


def open_models(folder: Path | None = None) -> tuple[OnnxForecaster, OnnxNightModel]:
    """As `load_models`, for callers that need more than the engine's interface."""
    folder = Path(folder or stored.SHIPPED)
    manifest, files = stored.read_folder(folder)
    try:
        forecaster = OnnxForecaster(
            _name("forecast", [files[stored.FORECASTER]], manifest.low_warnings),
            open_graph(files[stored.FORECASTER]),
            files[stored.FORECASTER],
            low_warnings_of(manifest),
            manifest.format,
        )
        return forecaster, open_night_model(files, manifest.night)
    except Exception as error:  # ONNX Runtime's errors share no narrower base.
        raise ModelError(f"the models in {folder} cannot be run: {error}") from error


def low_warnings_of(manifest: stored.Manifest) -> dict[str, LowWarning]:
    """Give the settings of `predicted_low` as the engine takes them."""
    rules = manifest.low_warnings
    return {name: LowWarning(*msgspec.structs.astuple(rule)) for name, rule in rules.items()}


def open_night_model(files: dict[str, bytes], settings: NightSettings) -> OnnxNightModel:
    """Make the night model from its files' contents."""
    parts = [
        files[name] for name in (stored.NIGHT_ENCODER, stored.NIGHT_HEAD, stored.NIGHT_TYPICAL)
    ]
    encoder, head, typical = parts
    return OnnxNightModel(
        _name("night", parts, settings),
        encoder,
        head,
        np.load(io.BytesIO(typical), allow_pickle=False),
        settings,
    )


def _name(kind: str, files: list[bytes], settings: object) -> str:
    """Name a model by its weights and settings, so that any change shows in its outputs."""
    return f"{kind}-{digest(b''.join([*files, msgspec.json.encode(settings)]))[:8]}"
