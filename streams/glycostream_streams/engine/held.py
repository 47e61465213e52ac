"""Keeps a burst of events just after 20:00 from putting its patients' nights ahead of a low.

A night is scored before its patient's next event or timer, and 10,000 take seconds to score. So
the events of a burst wait here, in order, to be taken a few at a time. A low reading never waits.
"""

from collections.abc import Sequence
from itertools import islice
from typing import Final

from glycostream_streams.engine.patient import MonitoredPatient
from glycostream_streams.engine.times import NEVER
from glycostream_streams.timeline import Entry

FREE_NIGHTS: Final = 2  # In each call, so that events which come one by one never wait.
# By the timeline's clock. In a backlog, hours of a patient's events would otherwise gather here.
LONGEST_S: Final = 120


class Held:
    """The patients who wait, in their order, each with the entries not yet taken."""

    def __init__(self) -> None:
        self.entries: dict[str, list[Entry]] = {}
        self._free = 0
        self._until = NEVER

    def begin(self, may_hold: bool) -> None:
        """Start a call of the engine."""
        self._free = FREE_NIGHTS if may_hold else NEVER

    def pass_entry(self, patient: MonitoredPatient, entry: Entry) -> Sequence[Entry]:
        """Give what to take now for a patient whose night is due, or who waits already."""
        is_low = entry.mg_dl is not None and entry.mg_dl < patient.alerts.limits[entry.in_mmol].low
        if is_low or not self.holds(patient):
            return [*self.entries.pop(patient.patient_id, ()), entry]
        self.entries[patient.patient_id].append(entry)
        return ()

    def holds(self, patient: MonitoredPatient) -> bool:
        """Decide whether a patient whose night is due must wait."""
        if patient.patient_id not in self.entries:
            if self._free:
                self._free -= 1
                return False
            self._until = min(self._until if self.entries else NEVER, patient.night_due + LONGEST_S)
            self.entries[patient.patient_id] = []
        return True

    def release(self, count: int | None, clock: int) -> dict[str, list[Entry]]:
        """Let the first so many go; all for None, or once one has waited too long."""
        first = list(islice(self.entries, None if clock > self._until else count))
        return {patient_id: self.entries.pop(patient_id) for patient_id in first}
