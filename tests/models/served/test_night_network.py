"""The compiled night network, against the graphs that it takes its weights from."""

import numpy as np
import onnx
import pytest
import torch

from glycostream_models import folder
from glycostream_models.night.columns import SERIES_WIDTH
from glycostream_models.night.network import ServedNetwork
from glycostream_models.training.export import night_files
from glycostream_models.training.night_net import NightNet
from glycostream_models.training.recipe import NightRecipe

TYPICAL = np.load(folder.SHIPPED / folder.NIGHT_TYPICAL)
GRAPHS = folder.NIGHT_ENCODER, folder.NIGHT_HEAD


def varied_rows(count=6):
    """Rows with gaps and unknown feeds, each of which starts as the one before it does."""
    random = np.random.default_rng(0)
    rows = np.nan_to_num(TYPICAL) * random.uniform(0.3, 2, (count, len(TYPICAL)))
    rows[random.random(rows.shape) < 0.2] = np.nan
    for row in range(1, count):
        rows[row, : 70 * row] = rows[row - 1, : 70 * row]
    return rows.astype(np.float32)


@pytest.mark.parametrize(
    "settings", [{"units": 20, "hidden": 40}, {"units": 4, "attention": False, "revision": 1}]
)
def test_a_network_of_any_recipe_gives_what_onnx_runtime_gives(settings):
    torch.manual_seed(0)
    network = NightNet(NightRecipe(**settings))
    for weight in network.parameters():
        torch.nn.init.normal_(weight, std=0.2)
    width = SERIES_WIDTH + network.head.feature_count
    files, rows = night_files(network, TYPICAL), varied_rows()[:, :width]
    served = ServedNetwork(tuple(files[name] for name in GRAPHS), TYPICAL[:width], 0.3)
    encoder, head = (folder.open_graph(files[name]) for name in GRAPHS)

    contexts, attention = served.encode(rows)
    expected, expected_attention = encoder.run(None, {"rows": rows})
    np.testing.assert_allclose(contexts[:, :, : settings["units"]], expected, atol=1e-5)
    np.testing.assert_allclose(attention, expected_attention, rtol=1e-4)
    features = rows[:, SERIES_WIDTH:]
    ones = np.ones((len(rows), network.head.dropout_width), np.float32)
    [outputs] = head.run(None, {"contexts": expected, "features": features, "dropout": ones})
    np.testing.assert_allclose(served.logits(contexts, features), outputs[:, 0], atol=1e-4)

    alone = [served.encode(row[None])[0] for row in rows]
    assert np.concatenate(alone).tobytes() == contexts.tobytes()


@pytest.mark.parametrize("name", GRAPHS)
def test_a_graph_that_does_something_else_with_the_same_weights_scores_nothing(name):
    files = folder.read_folder(folder.SHIPPED).files
    graph = onnx.load_from_string(files[name])
    next(node for node in graph.graph.node if node.op_type == "Sigmoid").op_type = "Softsign"
    files[name] = graph.SerializeToString()
    served = ServedNetwork(tuple(files[name] for name in GRAPHS), TYPICAL, 0.15)
    for _ in range(2):
        with pytest.raises(ValueError, match="not of the network that this release runs"):
            served.encode(TYPICAL[None])
