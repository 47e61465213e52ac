import numpy as np
import pytest

from glycostream_models.metrics.risk import from_risk_scale, hbgi, lbgi, to_risk_scale


def test_the_scale_is_symmetric_about_112_5():
    assert to_risk_scale([20, 112.5, 600]) == pytest.approx([-(10**0.5), 0, 10**0.5], abs=0.005)


def test_the_scale_maps_back():
    assert from_risk_scale(to_risk_scale([39, 70, 401])) == pytest.approx([39, 70, 401])


def test_each_index_averages_its_own_side_over_all_readings():
    readings = [20, 600, 600, 112.5, np.nan]
    assert (lbgi(readings), hbgi(readings)) == pytest.approx((25, 50), abs=0.1)
