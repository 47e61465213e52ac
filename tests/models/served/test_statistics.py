"""The row's statistics, which are worked out in lanes, against plain NumPy."""

from types import SimpleNamespace

import numpy as np
import pytest

from glycostream_models.feeds import HISTORY_SLOTS
from glycostream_models.forecast.features import columns_of, served_row
from glycostream_models.interface import HISTORY_SLOT_S, READING
from glycostream_models.physiology import Body

HISTORY_START = 1_780_000_200


@pytest.fixture(params=range(4))
def case(request):
    """A row, and the grid and history that it came from, which have gaps."""
    random = np.random.default_rng(request.param)
    phase = (0, 0.3, 0.5, 0.9)[request.param]
    at = HISTORY_START + round((HISTORY_SLOTS + phase) * HISTORY_SLOT_S)
    grid = np.round(110 + 60 * np.sin(np.arange(288) / 9) + random.normal(0, 9, 288)).clip(39)
    for start in random.integers(270, size=request.param):
        grid[start : start + 6] = np.nan
    readings = np.zeros(288, READING)
    readings["at"], readings["mg_dl"] = at - 300 * np.arange(288)[::-1], grid
    past = random.integers(25, 100, HISTORY_SLOTS) * (random.random(HISTORY_SLOTS) < 0.9)
    patient = SimpleNamespace(
        readings=readings[~np.isnan(grid)],
        history=past.astype(np.uint8),
        history_start=HISTORY_START,
        utc_offset_s=lambda _: 0,
        body=Body(70),
    )
    patient.readings.flags.writeable = False
    row = served_row(patient, at)
    return SimpleNamespace(row=row, grid=grid, past=np.where(past, past, np.nan), phase=phase)


def assert_block(case, block, expected):
    np.testing.assert_allclose(case.row[columns_of(block)][: len(expected)], expected, 1e-5, 1e-5)


@pytest.mark.parametrize(("block", "steps"), [("hour", 13), ("hours", 37), ("day", 288)])
def test_a_span(case, block, steps):
    span = case.grid[-steps:]
    known = span[~np.isnan(span)]
    ages = [np.sqrt(1 + last(span[::-1])) for last in (np.nanargmin, np.nanargmax)]
    levels = [known.mean(), known.std(), np.log(known.min()), known.max()]
    noise = np.log1p(np.nanmean(abs(np.diff(span, 2))))
    shares = [np.sqrt((known < 70).mean()), len(known) / steps]
    assert_block(case, block, [*levels, *ages, *shares, noise])


def test_the_dynamics(case):
    changes = np.diff(case.grid).clip(-25, 25)
    power = np.nansum(changes**2) + 1
    echoes = [np.nansum(changes[lag:] * changes[:-lag]) / power for lag in (1, 2, 3, 6, 12)]
    yesterday = case.grid[[6, 12, 18]] - case.grid[1]
    rms = np.log(power / np.isfinite(changes).sum()) / 2
    assert_block(case, "dynamics", [rms, *echoes, *yesterday])


def test_the_fortnight(case):
    known = 2 * case.past[~np.isnan(case.past)]
    shares = [np.sqrt((known < 70).mean()), (known > 180).mean()]
    assert_block(case, "history", [np.sqrt(len(known) / 96), known.mean(), known.std(), *shares])


def test_the_same_hour_of_earlier_days(case):
    days, share = np.arange(96, HISTORY_SLOTS, 96), abs(case.phase - 0.5)
    slots = np.r_[days, days + (1 if case.phase >= 0.5 else -1)]
    expected = []
    for offset in (-4, -2, 1, 2, 4, 6, 8):
        changes = 2 * (case.past[slots + offset] - case.past[slots])
        weights = np.repeat([1 - share, share], len(days)) * np.isfinite(changes)
        expected.append(np.nansum(weights * changes) / (weights.sum() + 2))
        expected.append(np.log1p(np.nansum(weights * abs(changes)) / weights.sum()))
    later = 2 * case.past[days[:, None] + np.arange(1, 7)]
    low = np.sqrt((later < 70).sum() / (np.isfinite(later).sum() + 6))
    assert_block(case, "same_hour", [*expected, np.nanmean(later), low])


def test_what_followed_a_like_moment(case):
    windows = 2 * np.lib.stride_tricks.sliding_window_view(case.past, 9)[:, ::2]
    before, then, *later = windows[np.isfinite(windows).all(axis=1)].T
    level, change = case.grid[-1], case.grid[-1] - case.grid[-7]
    off = ((then - level) / (0.2 * level)) ** 2 + (
        (then - before - change) / (12 + abs(change) / 3)
    ) ** 2
    weights = (1 - off).clip(0)
    changes = [weights @ (each - then) / (weights.sum() + 3) for each in later]
    low = weights @ (np.minimum(*later[:2]) < 70) / (weights.sum() + 1)
    assert_block(case, "alike", [np.log1p(weights.sum()), *changes, low])
