"""The compiled night network, against the graphs that it takes its weights from."""

import numpy as np
import onnx
import pytest
import torch

from glycostream_models import folder
from glycostream_models.night.columns import SERIES_WIDTH
from glycostream_models.night.network import CompiledNetwork, GraphNetwork, fastest
from glycostream_models.serving import open_night_model
from glycostream_models.training.export import night_files
from glycostream_models.training.night_net import NightNet
from glycostream_models.training.recipe import NightRecipe
from tests.support.bedside import Bedside
from tests.support.modelling import DAY, EVENING, inputs_of, shipped, treated, waving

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
    served = fastest(GraphNetwork(tuple(files[name] for name in GRAPHS), TYPICAL[:width], 0.3))
    assert type(served) is CompiledNetwork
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


@pytest.fixture(scope="module")
def nights():
    return inputs_of(treated(waving(Bedside().admit(), DAY + EVENING + 5, 15), DAY + EVENING))[1]


def with_changed(name, change):
    stored = folder.read_folder(folder.SHIPPED)
    model = onnx.load_from_string(stored.files[name])
    change(model.graph)
    return open_night_model(stored.files | {name: model.SerializeToString()}, stored.manifest.night)


def rename_weights(graph):
    names = {weight.name: f"w{number}" for number, weight in enumerate(graph.initializer)}
    for weight in graph.initializer:
        weight.name = names[weight.name]
    for node in graph.node:
        node.input[:] = [names.get(name, name) for name in node.input]


def negate_first_output(graph):
    name = graph.output[0].name
    next(node for node in graph.node if name in node.output).output[0] = "before"
    graph.node.append(onnx.helper.make_node("Neg", ["before"], [name]))


@pytest.mark.parametrize("name", GRAPHS)
def test_graphs_whose_weights_have_other_names_give_the_same_nights(name, nights):
    model = with_changed(name, rename_weights)
    assert (type(model._network), type(shipped()[1]._network)) == (GraphNetwork, CompiledNetwork)
    for own, usual in zip(model.assess(nights), shipped()[1].assess(nights), strict=True):
        assert own.probability == pytest.approx(usual.probability, abs=2e-4)
        assert own.uncertainty == pytest.approx(usual.uncertainty, abs=2e-4)
        assert own.explanation["summary"] == usual.explanation["summary"]


@pytest.mark.parametrize("name", GRAPHS)
def test_a_graph_that_does_something_else_with_the_same_weights_is_obeyed(name, nights):
    model = with_changed(name, negate_first_output)
    assert np.abs(model.logits(nights) - shipped()[1].logits(nights)).min() > 0.001
    first = [model.assess_unexplained([night])[0].probability for night in nights]
    assert [each.probability for each in model.assess(nights)] == first
