import numpy as np
import pytest
import torch

from glycostream_models.studies import dylag_models
from glycostream_models.studies.dylag_models import AHEAD, WINDOW, StackedLstm


def test_the_network_has_the_studys_number_of_weights():
    assert sum(weight.numel() for weight in StackedLstm().parameters()) == 1513


def test_the_explanation_reads_each_layers_forget_gate():
    network = StackedLstm()
    with torch.no_grad():
        for weight in network.lstm.parameters():
            weight.zero_()
        network.lstm.bias_ih_l1[8:16] = 20
    gates = network.forget_gates(np.ones(WINDOW, np.float32))
    assert gates[-1].tolist() == pytest.approx([0.5, 1, 0.5])


def test_the_lstm_learns_a_wave_better_than_the_last_value():
    torch.manual_seed(0)
    waves = np.sin((np.arange(WINDOW + AHEAD) + np.arange(640)[:, None]) / 10).astype(np.float32)
    windows, hours = waves[:, :WINDOW], waves[:, WINDOW:]

    lstm = dylag_models.fit_lstm(waves, effort=0.06).forecast(windows)
    assert np.std(lstm - hours) < 0.8 * np.std(dylag_models.last_value(windows) - hours)


def test_the_line_carries_on():
    ramp = np.arange(WINDOW + AHEAD, dtype=np.float32)[None]
    np.testing.assert_allclose(dylag_models.line(ramp[:, :WINDOW]), ramp[:, WINDOW:], rtol=1e-5)
