"""The engine without models or doses, and the part of its outputs that a full engine would give.

The rules for glucose and sensors read neither doses nor forecasts. So their records have the same
ids, sequences and words in both engines. The few kernels that they need can be interpreted.
"""

from collections.abc import Iterable, Mapping
from typing import Final, Self

import orjson

from glycostream_models.interface import Models
from glycostream_models.physiology import Body, Dose
from glycostream_streams.engine import Engine, Output, Outputs
from glycostream_streams.settings import SiteSettings

THRESHOLD_KINDS: Final = frozenset(
    {"urgent_low", "low", "high", "no_data", "sensor_fault", "recheck_due"}
)
_ANY_WEIGHT_KG: Final = 70.0


class NoDoses(Body):
    """A body that stays empty: interpreted, the physiology would hold up the lows."""

    __slots__ = ()

    def add(self, dose: Dose) -> bool:
        return False

    def join(self, other: Body) -> None:
        """Take nothing."""

    def set_schedule(
        self, since: int, zone_name: str, segments: Iterable[tuple[int, float]]
    ) -> None:
        """Follow none."""

    @classmethod
    def from_fields(cls, fields: Mapping[str, bytes]) -> Self:
        return cls(_ANY_WEIGHT_KG)


def threshold_engine(site: SiteSettings) -> Engine:
    """Make an engine whose state must never be stored, and whose outputs need a ThresholdFilter."""
    return Engine(site, Models(None, None), is_one_partition=True, in_bulk=False, body=NoDoses)


class ThresholdFilter:
    """Keeps the outputs of one `threshold_engine` that may be published.

    A merge hands over a patient's doses, which that engine lacks. So the merge waits for the full
    engine, with the end of the old id's alerts and with what the old id passes on after it.
    """

    def __init__(self) -> None:
        self._merging: set[str] = set()

    def of(self, outputs: Outputs) -> Outputs:
        """Take each call's outputs, in order."""
        kept = Outputs(alerts=list(filter(_is_threshold, outputs.alerts)), errors=outputs.errors)
        for entry in outputs.passed_on:
            sender = entry.merged_from[-1]
            if entry.type == "merge":
                self._merging.add(sender)
            if sender not in self._merging:
                kept.passed_on.append(entry)
        return kept


def _is_threshold(alert: Output) -> bool:
    record = orjson.loads(alert.payload)
    return record["kind"] in THRESHOLD_KINDS and record["cause"] != "merged"
