"""Field types that events and outputs share."""

from datetime import datetime
from functools import cache
from typing import Annotated, Final, Literal, TypeVar
from zoneinfo import available_timezones

from pydantic import (
    AfterValidator,
    AwareDatetime,
    BeforeValidator,
    Field,
    ValidationError,
    ValidationInfo,
    ValidatorFunctionWrapHandler,
    WrapValidator,
)

SCHEMA_VERSION: Final = 1
FIRST_YEAR: Final = 1900  # De-identified exports shift their dates back by decades.
LAST_YEAR: Final = 2099

AlertStatus = Literal["opened", "repeated", "acknowledged", "resolved"]
Resolution = Literal[
    "recovered", "became_low", "night_ended", "discharged", "retracted", "sensor_stopped"
]
Severity = Literal["critical", "warning", "info"]


def _written_as_a_date(value: object) -> object:
    # Pydantic would take a bare number as an epoch, guessing seconds or milliseconds.
    if isinstance(value, datetime) or (isinstance(value, str) and value[4:5] == "-"):
        return value
    raise ValueError("must be an RFC 3339 time with an offset, like 2025-03-01T20:00:00+01:00")


def _in_a_possible_year(value: datetime) -> datetime:
    if not FIRST_YEAR <= value.year <= LAST_YEAR:
        raise ValueError(f"must be between the years {FIRST_YEAR} and {LAST_YEAR}")
    return value


@cache
def _zone_names() -> frozenset[str]:
    return frozenset(available_timezones() - {"localtime", "Factory"})


def known_zone(name: str) -> str:
    """Return the name if it is an IANA time zone, and raise ValueError if not."""
    if name not in _zone_names():
        raise ValueError("unknown time zone; use an IANA name like Europe/London")
    return name


def _none_if_unusable(
    value: object, validate: ValidatorFunctionWrapHandler, info: ValidationInfo
) -> object:
    try:
        return validate(value)
    except ValidationError as error:
        if isinstance(info.context, dict):  # `read_event` collects the causes here.
            info.context[info.field_name] = error.errors()[0]
        return None


def number_as_name(value: object) -> object:
    """Take a whole number for the name that it spells, as many systems number their ids."""
    return str(value) if type(value) is int else value


_NO_CONTROL_CHARACTERS = r"^[^\x00-\x1f\x7f]*$"

Time = Annotated[
    AwareDatetime, BeforeValidator(_written_as_a_date), AfterValidator(_in_a_possible_year)
]
Text = Annotated[str, Field(strict=True, max_length=256, pattern=_NO_CONTROL_CHARACTERS)]
Name = Annotated[
    str, Field(strict=True, min_length=1, max_length=256, pattern=_NO_CONTROL_CHARACTERS)
]
Zone = Annotated[Name, AfterValidator(known_zone)]
Number = Annotated[float, Field(strict=True, allow_inf_nan=False)]
Probability = Annotated[float, Field(ge=0, le=1)]
Identifier = Annotated[Name, BeforeValidator(number_as_name)]

_Value = TypeVar("_Value")
# A field that an earlier release ignored as unknown. A sender may have used its name for something
# else, so a value that it cannot use counts as absent, and never costs the event.
Added = Annotated[_Value | None, WrapValidator(_none_if_unusable)]
