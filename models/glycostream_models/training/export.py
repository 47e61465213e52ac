"""Networks to ONNX graphs, and the graphs' weights back into networks for fine-tuning."""

import io
import warnings
from collections.abc import Iterable

import onnx
import torch
from onnx import numpy_helper
from torch import Tensor, nn

from glycostream_models import folder
from glycostream_models.forecast.features import COLUMNS
from glycostream_models.night.features import FEATURES, WIDTH
from glycostream_models.training.forecast_net import ForecastNet
from glycostream_models.training.night_net import Encoder, Head, NightNet
from glycostream_models.training.recipe import TrainingError


def forecaster_graph(forecaster: ForecastNet) -> bytes:
    """Give the forecaster's graph."""
    return _graph(forecaster, {"rows": torch.ones(2, len(COLUMNS))}, ["points", "low_soon"])


@torch.no_grad()
def night_graphs(night: NightNet) -> dict[str, bytes]:
    """Give the night model's two graphs by their file names."""
    rows = torch.ones(2, WIDTH)
    head_inputs = {
        "contexts": Encoder(night)(rows)[0],
        "features": torch.ones(2, len(FEATURES)),
        "dropout": torch.ones(2, night.dropout_width),
    }
    return {
        folder.NIGHT_ENCODER: _graph(Encoder(night), {"rows": rows}, ["contexts", "attention"]),
        folder.NIGHT_HEAD: _graph(Head(night), head_inputs, ["logits"]),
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


def load_weights(network: nn.Module, sources: Iterable[bytes], prefix: str = "") -> None:
    """Fill a network from the graphs that were exported from its like."""
    found = {}
    for source in sources:
        graph = onnx.load_from_string(source).graph
        weights = {weight.name: numpy_helper.to_array(weight) for weight in graph.initializer}
        # The exporter stores equal weights once, and names the others through Identity nodes.
        for node in graph.node:
            if node.op_type == "Identity" and node.input[0] in weights:
                weights[node.output[0]] = weights[node.input[0]]
        found.update(weights)
    try:
        state = {name: torch.tensor(found[prefix + name]) for name in network.state_dict()}
        network.load_state_dict(state)
    except (KeyError, RuntimeError):
        raise TrainingError("the starting weights do not fit their manifest's recipe") from None
