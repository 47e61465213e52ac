"""What the user says about their files, and the errors that ask them to."""

from dataclasses import dataclass
from typing import Final, TypeVar

from glycostream_schemas.fields import known_zone
from glycostream_schemas.units import Unit

_Word = TypeVar("_Word", bound=str)

_UNITS: Final[dict[str, Unit]] = {
    "mg/dl": "mg/dL",
    "mgdl": "mg/dL",
    "mmol/l": "mmol/L",
    "mmol": "mmol/L",
}
_DATE_ORDERS: Final = {
    "dmy": "dmy",
    "day-first": "dmy",
    "mdy": "mdy",
    "month-first": "mdy",
    "ymd": "ymd",
    "year-first": "ymd",
}


class ReadError(Exception):
    """Reading cannot go on. The message names the cause and, where one settles it, the flag."""


class Unreadable(ReadError):
    """One file is damaged or in no known format. Other files can still be read."""


@dataclass(frozen=True)
class ReadOptions:
    """Settles what a file leaves open. With `needs_zone` off, local times are taken as UTC."""

    patient: str | None = None
    timezone: str | None = None
    unit: str | None = None
    date_order: str | None = None
    needs_zone: bool = True

    def checked(self) -> "ReadOptions":
        """Return the options in their standard spelling, or raise ReadError."""
        patient = self.patient
        if patient is not None and not (
            patient.strip() and patient.isprintable() and len(patient) <= 256
        ):
            raise ReadError("--patient must be 1 to 256 printable characters")
        if self.timezone is not None:
            try:
                known_zone(self.timezone)
            except ValueError as error:
                raise ReadError(f"--timezone {self.timezone!r}: {error}") from None
        unit = unit_spelled(self.unit, "--unit")
        order = _spelled(self.date_order, _DATE_ORDERS, "--date-order must be dmy, mdy or ymd")
        return ReadOptions(patient, self.timezone, unit, order, self.needs_zone)


def unit_spelled(given: str | None, flag: str) -> Unit | None:
    """Return a flag's glucose unit in its standard spelling, or raise ReadError."""
    return _spelled(given, _UNITS, f"{flag} must be mg/dL or mmol/L")


def _spelled(given: str | None, spellings: dict[str, _Word], complaint: str) -> _Word | None:
    if given is None:
        return None
    if given.lower() not in spellings:
        raise ReadError(complaint)
    return spellings[given.lower()]
