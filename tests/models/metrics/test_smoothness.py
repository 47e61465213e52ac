import numpy as np

from glycostream_models.metrics.smoothness import esod


def test_a_straight_path_has_no_energy_and_a_zigzag_has():
    assert esod(np.array([[100.0, 110, 120, 130], [100, 110, 100, 110]])).tolist() == [0, 800]
