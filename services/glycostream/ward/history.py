"""The history that the pages draw."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import datetime
from typing import Any, Final, NamedTuple

from glycostream.database.pool import Database
from glycostream.ward.wording import DOSE_MARKS
from glycostream_schemas.insulins import FAST_INSULINS, known_insulin
from glycostream_schemas.units import SENSOR_MAX_MG_DL

_CHANGES_SHOWN: Final = 40


class Reading(NamedTuple):
    at: datetime
    mg_dl: float
    sensor: str = ""


class RecordedDose(NamedTuple):
    at: datetime
    type: str
    amount: float | None


async def readings(
    database: Database, patient_ids: Sequence[str], since: datetime
) -> dict[str, list[Reading]]:
    """Give each patient's readings by time. One that came under two sensors' names is in both."""
    rows = await database.rows(
        """SELECT patient_id, at, mg_dl, sensor FROM glycostream.readings
        WHERE patient_id = ANY(%s) AND at >= %s AND mg_dl <= %s ORDER BY at""",
        [list(patient_ids), since, SENSOR_MAX_MG_DL],  # Earlier releases stored status codes too.
    )
    found = defaultdict(list)
    for row in rows:
        found[row["patient_id"]].append(Reading(row["at"], row["mg_dl"], row["sensor"]))
    return found


async def last_lows(
    database: Database, patient_ids: Sequence[str], since: datetime
) -> dict[str, datetime]:
    """Tell when each patient who has had a low alert since then last had one."""
    rows = await database.rows(
        """SELECT patient_id, max(opened_at) AS at FROM ward.alerts
        WHERE patient_id = ANY(%s) AND kind IN ('low', 'urgent_low') AND opened_at >= %s
        GROUP BY patient_id""",
        [list(patient_ids), since],
    )
    return {row["patient_id"]: row["at"] for row in rows}


async def doses(database: Database, patient_id: str, since: datetime) -> list[RecordedDose]:
    """Give a patient's doses and meals of the types that are drawn, by time."""
    rows = await database.rows(
        """SELECT at, type, amount, insulin_type FROM ward.doses
        WHERE patient_id = %s AND at >= %s AND type = ANY(%s) ORDER BY at""",
        [patient_id, since, list(DOSE_MARKS)],
    )
    return [RecordedDose(row["at"], _drawn_as(row), row["amount"]) for row in rows]


def _drawn_as(dose: dict[str, Any]) -> str:
    """Go by the insulin where it is known, since either type of event can carry any."""
    if insulin := known_insulin(dose["insulin_type"] or ""):
        return "bolus" if insulin in FAST_INSULINS else "long_acting"
    return "missed_meal" if (dose["type"], dose["amount"]) == ("meal", 0) else dose["type"]


async def alert_changes(database: Database, patient_id: str) -> list[dict[str, Any]]:
    """Give the last changes to a patient's alerts, newest first. Of repeats in a row, the last."""
    return await database.rows(
        """SELECT * FROM (
            SELECT *, lead(status) OVER (PARTITION BY alert_id ORDER BY sequence) AS next_status
            FROM ward.alert_changes WHERE patient_id = %s
        ) changes WHERE (status, next_status) IS DISTINCT FROM ('repeated', 'repeated')
        ORDER BY at DESC, sequence DESC LIMIT %s""",
        [patient_id, _CHANGES_SHOWN],
    )
