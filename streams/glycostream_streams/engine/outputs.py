"""What the engine gives back: records ready to publish."""

import hashlib
import traceback
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import PurePath
from typing import Any, Final, Literal, NamedTuple

import orjson

from glycostream_schemas import topics
from glycostream_streams.timeline import Entry

UncoveredCause = Literal["discharged", "wrong_clock"]

_JSON: Final = orjson.OPT_UTC_Z | orjson.OPT_SERIALIZE_NUMPY


class Output(NamedTuple):
    """One record, as JSON."""

    patient_id: str
    at_ms: int
    payload: bytes


@dataclass(slots=True)
class Outputs:
    """The records of one call, each list in order for any one patient."""

    alerts: list[Output] = field(default_factory=list)
    forecasts: list[Output] = field(default_factory=list)
    nightly: list[Output] = field(default_factory=list)
    explanations: list[Output] = field(default_factory=list)
    physiology: list[Output] = field(default_factory=list)
    # For the ids that survive a merge, where they may be another engine's.
    passed_on: list[Entry] = field(default_factory=list)
    errors: list[str] = field(default_factory=list)
    # Readings that no alert could cover, by cause.
    uncovered: Counter[UncoveredCause] = field(default_factory=Counter)

    def by_topic(self) -> dict[str, list[Output]]:
        """Give the published records, the most urgent topic first."""
        return {
            topics.ALERTS: self.alerts,
            topics.FORECASTS: self.forecasts,
            topics.NIGHTLY: self.nightly,
            topics.EXPLANATIONS: self.explanations,
        }

    def note_error(self, doing: str, error: Exception) -> None:
        """Report a failure by its type and place: its message might quote patient data."""
        frame = traceback.extract_tb(error.__traceback__)[-1]
        place = f"{PurePath(frame.filename).name}:{frame.lineno}"
        self.errors.append(f"{type(error).__name__} at {place} while {doing}")


def output(patient_id: str, at_ms: int, record: dict[str, Any]) -> Output:
    """Serialise a record. Tests hold these to the schemas, which cost too much to use here."""
    return Output(patient_id, at_ms, orjson.dumps(record, option=_JSON))


def identity(*parts: str | float) -> str:
    """Derive an id from what a record is about, so that a repeat has the same one."""
    return identities([parts])[0]


def identities(records: Iterable[tuple[str | float, ...]]) -> list[str]:
    """Derive an id for each record's parts."""
    blake2b = hashlib.blake2b
    return [blake2b(text, digest_size=16).hexdigest() for text in map(orjson.dumps, records)]
