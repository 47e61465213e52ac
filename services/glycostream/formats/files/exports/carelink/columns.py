"""Finds the columns of a CareLink table, in either layout."""

import re
from datetime import datetime
from typing import Final, NamedTuple

from glycostream.formats.files.cells import is_blank, unit_named_in
from glycostream.formats.files.sheet import ABSENT, TableHeader

# These speak of insulin or food, but are settings, estimates, totals or insulin spent on priming.
NO_DOSE: Final = (
    "bwz (?!carb input).*|prime .*|.*reservoir.*|daily insulin total.*|insulin action curve.*"
    "|bolus cancellation.*|final bolus estimate|preset .*|smart guard .*"
)
_RAW_PAIR: Final = re.compile(r"([A-Z_]+)=(.*?)(?=[,;] ?[A-Z_]+=|$)", re.IGNORECASE)
_OLD_WIDTH: Final = 39
_DATE: Final = "date|datum|fecha|data"
_TIME: Final = "time|zeit|uhrzeit|tijd|tid|heure|hora|ora"


class CareLinkColumns(NamedTuple):
    """The defaults are the places in the older layout, which are the same in every language."""

    date: int = 1
    time: int = 2
    timestamp: int = 3
    meter: int = 5
    basal_rate: int = ABSENT
    temp_amount: int = 7
    temp_type: int = 8
    temp_duration: int = 9
    bolus_type: int = 10
    selected: int = 11
    delivered: int = 12
    bolus_duration: int = 13
    bolus_number: int = ABSENT
    bolus_source: int = ABSENT
    suspend: int = 16
    carbs: int = 23
    wizard_status: int = ABSENT
    calibration: int = 29
    sensor: int = 30
    exception: int = ABSENT
    marker: int = ABSENT
    raw_type: int = 33
    raw_values: int = 34
    raw_id: int = 35

    @property
    def beside_a_reading(self) -> list[int]:
        """The columns that can give a reading's row another event."""
        own = ("date", "time", "timestamp", "sensor", "exception")
        return [column for name, column in zip(self._fields, self, strict=True) if name not in own]


_LABELS: Final = (
    _DATE,
    _TIME,
    "time stamp",
    "bg reading.*",
    "basal rate.*",
    "temp basal amount.*",
    "temp basal type",
    "temp basal duration.*",
    "bolus type",
    "bolus volume selected.*",
    "bolus volume delivered.*",
    "(programmed )?bolus duration.*",
    "bolus number",
    "bolus source",
    "suspend",
    "bwz carb input.*",
    "bwz status",
    "sensor calibration bg.*",
    "sensor glucose.*",
    "sensor exception",
    "event marker",
    "raw type",
    "raw values",
    "raw id",
)
_OWN_LABELS: Final = "bwz .*|isig value|raw type|bolus volume delivered u|sensor calibration bg.*"


def is_header(header: TableHeader) -> bool:
    """Whether a row is the header of a CareLink table."""
    return _is_english(header) or _is_translated(header)


def columns_of(header: TableHeader) -> CareLinkColumns:
    """Find the columns by their English labels, or else by their places."""
    return CareLinkColumns(*map(header.find, _LABELS)) if _is_english(header) else CareLinkColumns()


def _is_english(header: TableHeader) -> bool:
    is_timed = header.has("date", "time") or header.has("index", "time stamp")
    # Some files have only these two labels in another language.
    has_the_rest = header.has(_DATE, _TIME, "bolus volume delivered u", "sensor glucose.*")
    return has_the_rest or (is_timed and header.has(_OWN_LABELS))


def _is_translated(header: TableHeader) -> bool:
    old = CareLinkColumns()
    return sum(map(bool, header.cells)) == _OLD_WIDTH and all(
        unit_named_in(header.cells[column]) for column in (old.meter, old.calibration, old.sensor)
    )


class CareLinkRow(NamedTuple):
    """A row with its time, and what its section's header says of it."""

    line: int
    at: datetime
    cells: list[str]
    columns: CareLinkColumns
    blood_unit: str | None
    carbs_in_grams: bool

    @property
    def raw_type(self) -> str:
        """The older layout's name for the record, in lower case. It is never translated."""
        return self.cells[self.columns.raw_type].lower()

    @property
    def has_a_bolus(self) -> bool:
        """Whether the row has the amount of a bolus, as selected or as delivered."""
        amounts = self.cells[self.columns.selected], self.cells[self.columns.delivered]
        return not all(map(is_blank, amounts))

    def raw(self, key: str) -> str:
        """One value of `Raw-Values`, which is like "AMOUNT=2, ENABLE=true"."""
        pairs = _RAW_PAIR.findall(self.cells[self.columns.raw_values][:1000])
        return next((value.strip() for name, value in pairs if name.upper() == key), "")
