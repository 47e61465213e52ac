"""Networks to ONNX graphs, and the graphs' weights back into networks."""

import io
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import msgspec
import numpy as np
import onnx
import torch
from numpy.typing import NDArray
from onnx import numpy_helper
from torch import Tensor, nn

from glycostream_models import folder as stored
from glycostream_models.forecast.features import SERVED_COLUMNS
from glycostream_models.interface import Forecasts
from glycostream_models.night.columns import SERIES_WIDTH
from glycostream_models.training.forecast_net import ForecastNet
from glycostream_models.training.format_1 import Weights, carried_over
from glycostream_models.training.night_net import NightNet
from glycostream_models.training.recipe import Recipe, TrainingError


def forecaster_graph(forecaster: ForecastNet) -> bytes:
    """Give the forecaster's graph."""
    rows = torch.ones(2, SERVED_COLUMNS.stop)
    return _graph(forecaster, {"rows": rows}, list(Forecasts._fields))


@torch.no_grad()
def night_files(night: NightNet, typical: NDArray[np.float32]) -> dict[str, bytes]:
    """Give the night model's files by their names."""
    width = SERIES_WIDTH + night.head.feature_count
    rows, saved = torch.ones(2, width), io.BytesIO()
    head_inputs = {
        "contexts": night.encoder(rows)[0],
        "features": torch.ones(2, night.head.feature_count),
        "dropout": torch.ones(2, night.head.dropout_width),
    }
    np.save(saved, typical[:width])
    return {
        stored.NIGHT_ENCODER: _graph(night.encoder, {"rows": rows}, ["contexts", "attention"]),
        stored.NIGHT_HEAD: _graph(night.head, head_inputs, ["outputs"]),
        stored.NIGHT_TYPICAL: saved.getvalue(),
    }


def _graph(network: nn.Module, inputs: dict[str, Tensor], outputs: list[str]) -> bytes:
    written = io.BytesIO()
    # The tracing exporter keeps each LSTM as one operator and, unfolded, each weight under its
    # name. It warns that it is deprecated, and of batch sizes, which the tests cover.
    with warnings.catch_warnings(action="ignore"):
        torch.onnx.export(
            network.eval(),
            tuple(inputs.values()),
            written,  # type: ignore[arg-type]
            input_names=list(inputs),
            output_names=outputs,
            dynamic_axes={name: {0: "batch"} for name in (*inputs, *outputs)},
            do_constant_folding=False,
            opset_version=18,
            dynamo=False,
        )
    return written.getvalue()


def recipe_of(folder: stored.Folder) -> Recipe:
    """Give the recipe that made a folder's networks."""
    fields = folder.manifest.recipe
    if isinstance(night := fields.get("night"), dict):
        fields = fields | {"night": {"revision": 1} | night}  # Format 1 records no revision.
    try:
        return msgspec.convert(fields, Recipe)
    except msgspec.ValidationError as error:
        raise TrainingError(f"the starting models' recipe cannot be read: {error}") from None


def load_forecast_net(folder: Path | None = None) -> ForecastNet:
    """Give a folder's forecaster, or the shipped one, in PyTorch."""
    return forecast_net(stored.read_folder(folder or stored.SHIPPED))


def forecast_net(folder: stored.Folder) -> ForecastNet:
    """Rebuild the forecaster from its graph."""
    network = ForecastNet(recipe_of(folder).forecast)
    adapt = partial(carried_over, network=network) if folder.manifest.format == 1 else dict
    _load_weights(network, folder.files[stored.FORECASTER], adapt)
    return network.eval()


def night_net(folder: stored.Folder) -> NightNet:
    """Rebuild the night model from its graphs."""
    network = NightNet(recipe_of(folder).night)
    _load_weights(network.encoder, folder.files[stored.NIGHT_ENCODER])
    _load_weights(network.head, folder.files[stored.NIGHT_HEAD])
    return network.eval()


def _load_weights(
    network: nn.Module, source: bytes, adapt: Callable[[Weights], Weights] = dict
) -> None:
    graph = onnx.load_from_string(source).graph
    weights = {weight.name: numpy_helper.to_array(weight) for weight in graph.initializer}
    # The exporter stores equal weights once, and names the others through Identity nodes.
    for node in graph.node:
        if node.op_type == "Identity" and node.input[0] in weights:
            weights[node.output[0]] = weights[node.input[0]]
    try:
        weights = adapt(weights)
        network.load_state_dict({key: torch.tensor(weights[key]) for key in network.state_dict()})
    except (LookupError, RuntimeError, ValueError):
        raise TrainingError("the starting weights do not fit their manifest's recipe") from None
