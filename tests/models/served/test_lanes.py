import numpy as np
from numba import njit
from scipy.special import expit

from glycostream_models import activations
from glycostream_models.lanes import (
    LANES,
    at_least,
    counting,
    greatest,
    load,
    store,
    total,
    where,
)


@njit
def activated(values):
    out = np.empty((4, len(values)), np.float32)
    for start in range(0, len(values), LANES):
        x = load(values, start)
        store(out[0], start, activations.exp(x))
        store(out[1], start, activations.sigmoid(x))
        store(out[2], start, activations.softplus(x))
        store(out[3], start, activations.tanh(x))
    return out


def test_the_activations_are_within_a_few_roundings():
    x = np.linspace(-39, 39, 4000 * LANES, dtype=np.float32)
    *relative, tanh = activated(x)
    exact = x.astype(float)
    np.testing.assert_allclose(
        relative, [np.exp(exact), expit(exact), np.logaddexp(0, exact)], 4e-7
    )
    np.testing.assert_allclose(tanh, np.tanh(exact), 0, 3e-7)


def test_the_activations_level_off_and_keep_what_is_unknown():
    x = np.resize(np.array([-np.inf, -1e30, 1e30, np.nan], np.float32), LANES)
    expected = [[0, 0, 1, np.nan], [0, 0, 1e30, np.nan], [-1, -1, 1, np.nan]]
    np.testing.assert_allclose(activated(x)[1:, :4], expected, 1e-7, 1e-15)


def test_lanes_compare_choose_and_fold():
    @njit
    def folded(values):
        x = load(values, 1)
        return (
            total(x),
            total(x > 200),
            greatest(where(x < 100, counting(), -1)),
            greatest(at_least(0 - x, -500)),
        )

    values = np.random.default_rng(0).integers(256, size=LANES + 1).astype(np.uint8)
    x = values[1:].astype(int)
    assert folded(values) == (x.sum(), (x > 200).sum(), np.flatnonzero(x < 100)[-1], -x.min())
