"""Where `predicted_low` would open, how well it would do, and the choice of its settings."""

from collections.abc import Sequence
from itertools import product
from typing import Final, NamedTuple

import numpy as np
from numpy.typing import NDArray

from glycostream_models.grid import MAX_JOINED_S, SLOW_SPACING_S
from glycostream_models.interface import LowWarning
from glycostream_models.physiology.jit import compiled
from glycostream_models.training.labels import LOW_MG_DL, Times, Values, low_onsets, lowest_within

# The share of lows that each setting must warn of in time: on a 5-minute sensor, and on a slow one,
# where any warning is a reading ahead and so in time. Unlike false alerts a day, which rise with a
# population's rate of lows, these shares carry over from one population to another.
IN_TIME_SHARES: Final = {"quiet": (0.28, 0.58), "default": (0.435, 0.7), "sensitive": (0.65, 0.82)}

IN_TIME_S: Final = 900  # A nurse must reach the bed, and food takes this long to work.
_WINDOW_S: Final = 3600
# These three are the engine's; a test holds `openings` equal to its alerts.
_RECOVERY_S: Final = 900
_UNBROKEN_S: Final = 1200
_JITTER_S: Final = 30

_OPEN_AT: Final = (0.002, *(step / 400 for step in (*range(2, 100), *range(100, 360, 5))))
_CLEAR_UNDER_SHARES: Final = (0.25, 0.5)
_CLEAR_AFTER_S: Final = (300, 900, 1800)


class Tally(NamedTuple):
    """How a run of warnings did. `days` is time with readings; `leads_s` has one per warned low."""

    lows: int
    warned: int
    in_time: int
    false: int
    days: float
    leads_s: Times


def openings(reading_at: Times, mg_dl: Values, score: Values, rule: LowWarning) -> Times:
    """Give the times at which the engine would open `predicted_low`, from each row's score."""
    return reading_at[_opens(reading_at, mg_dl, score, *rule)]


@compiled
def _opens(
    reading_at: Times,
    mg_dl: Values,
    score: Values,
    open_at: float,
    clear_under: float,
    clear_after_s: int,
) -> Times:
    opened = np.empty(len(reading_at), np.int64)
    count, is_open, in_low = 0, False, False
    calm_since = recovering_since = -1
    for index, at in enumerate(reading_at):
        if index and at - reading_at[index - 1] > _UNBROKEN_S:
            calm_since = recovering_since = -1  # Nothing resolves through silence.
        if mg_dl[index] < LOW_MG_DL:
            in_low, is_open, recovering_since = True, False, -1
        elif in_low:
            recovering_since = at if recovering_since < 0 else recovering_since
            in_low = at - recovering_since < _RECOVERY_S - _JITTER_S
        if in_low:
            continue
        if not is_open:
            if score[index] >= open_at:
                is_open, calm_since = True, -1
                opened[count] = index
                count += 1
        elif score[index] < clear_under:
            calm_since = at if calm_since < 0 else calm_since
            is_open = at - calm_since < clear_after_s - _JITTER_S
        else:
            calm_since = -1
    return opened[:count].copy()


def tally(reading_at: Times, mg_dl: Values, opened_at: Times) -> Tally:
    """Score warnings.

    A low is warned if one opened in the hour before its first reading, and warned in time if one
    of those opened at least 15 minutes before it. A lead is counted from the latest of them. A
    warning is false if no reading under 70 follows within the hour.
    """
    onsets = low_onsets(reading_at, mg_dl)
    leads_s = _leads_s(onsets, opened_at)
    followed = lowest_within(reading_at, mg_dl, opened_at, _WINDOW_S) < LOW_MG_DL
    spacing_s = np.diff(reading_at)
    days = float(spacing_s[spacing_s <= MAX_JOINED_S].sum()) / 86_400
    in_time = int(_in_time(onsets, opened_at).sum())
    return Tally(len(onsets), len(leads_s), in_time, int((~followed).sum()), days, leads_s)


def _leads_s(onsets: Times, opened_at: Times) -> Times:
    latest = np.searchsorted(opened_at, onsets) - 1
    leads_s = onsets[latest >= 0] - opened_at[latest[latest >= 0]]
    return leads_s[leads_s <= _WINDOW_S]


def _in_time(onsets: Times, opened_at: Times) -> NDArray[np.bool_]:
    too_early = np.searchsorted(opened_at, onsets - _WINDOW_S)
    return np.searchsorted(opened_at, onsets - IN_TIME_S, side="right") > too_early


def lows_due_in_time(reading_at: Times, mg_dl: Values, setting: str) -> float:
    """Give how many of these lows a setting must warn of in time, by the sensor of each."""
    first = np.searchsorted(reading_at, low_onsets(reading_at, mg_dl))
    slow = np.diff(reading_at, prepend=reading_at[:1])[first] > SLOW_SPACING_S
    return float(np.take(IN_TIME_SHARES[setting], slow.astype(int)).sum())


def end_to_end(recordings: Sequence[tuple[Times, Values, Values]]) -> tuple[Times, Values, Values]:
    """Join (times, readings, scores) into one recording, with a day of silence at each seam."""
    times, start = [], 0
    for reading_at, _, _ in recordings:
        times.append(reading_at - reading_at[:1] + start)
        start = times[-1].max(initial=start) + 86_400
    _, mg_dl, score = zip(*recordings, strict=True)
    return np.concatenate(times), np.concatenate(mg_dl), np.concatenate(score)


def tune(recordings: Sequence[tuple[Times, Values, Values]]) -> dict[str, LowWarning]:
    """For each setting, find the rule with the fewest false alerts that warns of its share in time.

    The scores must come from a model that was not trained on these people. Where no rule
    reaches a share, the one that comes nearest is taken.
    """
    reading_at, mg_dl, score = end_to_end(recordings)
    onsets = low_onsets(reading_at, mg_dl)
    false_here = ~(lowest_within(reading_at, mg_dl, reading_at, _WINDOW_S) < LOW_MG_DL)
    results = {}
    for open_at, share, after_s in product(_OPEN_AT, _CLEAR_UNDER_SHARES, _CLEAR_AFTER_S):
        rule = LowWarning(open_at, round(open_at * share, 5), after_s)
        opened = _opens(reading_at, mg_dl, score, *rule)
        results[rule] = (_in_time(onsets, reading_at[opened]).sum(), false_here[opened].sum())

    def best(needed: float) -> LowWarning:
        return min(results, key=lambda rule: (max(needed - results[rule][0], 0), results[rule][1]))

    return {name: best(lows_due_in_time(reading_at, mg_dl, name)) for name in IN_TIME_SHARES}
