"""Queries of patients' present state, shared so that the ward page and the API agree.

Every function can raise DatabaseUnavailable.
"""

from collections import defaultdict
from collections.abc import Sequence
from datetime import datetime
from typing import Any, Final

from glycostream.database import explanations
from glycostream.database.forecast_ids import implied_id
from glycostream.database.pool import Database
from glycostream.database.states import Freshness as Freshness
from glycostream.database.states import PatientState as PatientState
from glycostream.database.states import RecordedBloodValue as RecordedBloodValue
from glycostream.database.states import UncoveredReading as UncoveredReading
from glycostream_schemas import Alert, Explanation, Forecast, NightRisk
from glycostream_schemas.ward_names import plain_ward
from glycostream_streams.paging_records import AlertReceipts, PageReceipt, PagerStatus

# A patient with no ward could be on any, so every ward has them.
_ON_WARD: Final = "(ward_key = '' OR %(ward)s IN ('', ward_key))"
BED_ORDER: Final = "urgency, unacknowledged_alerts = 0, ward_key, length(bed), bed, patient_id"
# The rows of ward.beds. Filtering that view would first work out the whole site's list.
BEDS_QUERY: Final = f"""SELECT * FROM ward.patient_states WHERE patient_id = ANY (ARRAY(
    SELECT patient_id FROM glycostream.listed_patients WHERE {_ON_WARD})) ORDER BY {BED_ORDER}"""
UNCOVERED_ORDER: Final = "NOT is_low, ward_key, length(bed), bed, patient_id, cause"
WARDS_QUERY: Final = """
    SELECT min(btrim(ward)) AS name FROM (
        SELECT ward, ward_key FROM ward.patients WHERE status <> 'discharged'
        UNION SELECT ward, ward_key FROM ward.open_alerts
        UNION SELECT ward, ward_key FROM ward.uncovered_readings
    ) spellings WHERE ward_key <> '' GROUP BY ward_key"""
_OPEN_ALERTS: Final = "SELECT record FROM ward.open_alerts {} ORDER BY urgency, opened_at, alert_id"
_LATEST: Final = "SELECT * FROM glycostream.{} WHERE patient_id = %s ORDER BY at DESC LIMIT 1"
# The view joins two tables, and sorting it would read all of the patient's rows.
_LATEST_FORECAST: Final = """
    SELECT f.* FROM glycostream.patients p, LATERAL (
        SELECT * FROM glycostream.forecasts WHERE patient_id = p.patient_id AND at = greatest(
            (SELECT max(at) FROM glycostream.packed_forecasts WHERE patient_number = p.number),
            (SELECT max(at) FROM glycostream.earlier_forecasts WHERE patient_id = p.patient_id))
        LIMIT 1
    ) f WHERE p.patient_id = %s"""


async def freshness(database: Database) -> Freshness:
    """Tell the pipeline's time, and whether what is recorded is current."""
    [row] = await database.rows("SELECT now AS clock, behind_s, stale FROM ward.clock")
    return Freshness(**row)


async def wards(database: Database) -> list[str]:
    """Name the wards that have something to show, each in one of its spellings."""
    return [row["name"] for row in await database.rows(f"{WARDS_QUERY} ORDER BY ward_key")]


async def uncovered_readings(database: Database, ward: str = "") -> list[UncoveredReading]:
    """List the last hour's readings that no alert can cover, by default on every ward."""
    rows = await database.rows(
        f"SELECT * FROM ward.uncovered_readings WHERE {_ON_WARD} ORDER BY {UNCOVERED_ORDER}",
        {"ward": plain_ward(ward)},
    )
    return [UncoveredReading(**row) for row in rows]


async def beds(database: Database, ward: str = "") -> list[PatientState]:
    """List who is monitored, by default on every ward; most urgent first."""
    rows = await database.rows(BEDS_QUERY, {"ward": plain_ward(ward)})
    alerts = defaultdict(list)
    for row in await database.rows(
        _OPEN_ALERTS.format("WHERE patient_id = ANY(%s)"), [[row["patient_id"] for row in rows]]
    ):
        alerts[row["record"]["patient_id"]].append(Alert.model_validate(row["record"]))
    return [PatientState(**row, alerts=alerts[row["patient_id"]]) for row in rows]


async def patient_state(database: Database, patient_id: str) -> PatientState | None:
    """Describe one patient, also one who is not on the bed list. A merged id gives its survivor."""
    patient_id = await survivor_of(database, patient_id)
    rows = await _rows_for(
        database, "SELECT * FROM ward.patient_states WHERE patient_id = %s", patient_id
    )
    return PatientState(**rows[0], alerts=await open_alerts(database, patient_id)) if rows else None


async def survivor_of(database: Database, patient_id: str) -> str:
    """Give the id that this one was merged into, or else this one."""
    query = "SELECT survivor FROM ward.merged_ids WHERE patient_id = %s"
    rows = await _rows_for(database, query, patient_id)
    return str(rows[0]["survivor"]) if rows else patient_id


async def names(database: Database, patient_ids: Sequence[str]) -> dict[str, str]:
    """Give the names that are known. They are for signed-in staff: not for the API or a log."""
    rows = await database.rows(
        """SELECT patient_id, name FROM glycostream.patients
        WHERE patient_id = ANY(%s) AND name IS NOT NULL""",
        [[id for id in patient_ids if "\0" not in id]],
    )
    return {row["patient_id"]: row["name"] for row in rows}


async def blood_values(
    database: Database, patient_ids: Sequence[str], since: datetime
) -> dict[str, list[RecordedBloodValue]]:
    """Give each patient's blood values by time, and an empty list for any other id."""
    rows = await database.rows(
        """SELECT * FROM ward.blood_values WHERE patient_id = ANY(%s) AND at >= %s
        ORDER BY seen_at, mg_dl DESC""",
        [[id for id in patient_ids if "\0" not in id], since],
    )
    found = defaultdict(list)
    for row in rows:
        found[row["patient_id"]].append(RecordedBloodValue(**row))
    return found


async def open_alerts(database: Database, patient_id: str | None = None) -> list[Alert]:
    """Give the last change of each open alert, of one patient or of all; most urgent first."""
    if patient_id is None:
        rows = await database.rows(_OPEN_ALERTS.format(""))
    else:
        rows = await _rows_for(database, _OPEN_ALERTS.format("WHERE patient_id = %s"), patient_id)
    return [Alert.model_validate(row["record"]) for row in rows]


async def find_alert(database: Database, alert_id: str) -> Alert | None:
    """Give an alert's last change."""
    rows = await _rows_for(
        database, "SELECT record FROM glycostream.alerts WHERE alert_id = %s", alert_id
    )
    return Alert.model_validate(rows[0]["record"]) if rows else None


async def page_receipts(
    database: Database, alert_ids: Sequence[str]
) -> dict[str, list[PageReceipt]]:
    """Tell who was paged for each alert, and when. The list is empty if nobody was tried."""
    rows = await database.rows(
        "SELECT record FROM glycostream.page_receipts WHERE alert_id = ANY(%s)", [list(alert_ids)]
    )
    records = (AlertReceipts.model_validate(row["record"]) for row in rows)
    return defaultdict(list, {record.alert_id: record.receipts for record in records})


async def pager_status(database: Database) -> PagerStatus | None:
    """Give the pager's last word on its own state, however old. None if no pager has run."""
    rows = await database.rows("SELECT record FROM glycostream.pager_status")
    return PagerStatus.model_validate(rows[0]["record"]) if rows else None


async def latest_forecast(database: Database, patient_id: str) -> Forecast | None:
    """Give the patient's last forecast, however old."""
    rows = await _rows_for(database, _LATEST_FORECAST, patient_id)
    if not rows:
        return None
    record = rows[0]["record"]
    if record["id"] is None:
        record["id"] = implied_id(patient_id, rows[0]["at"], float(record["mg_dl"]))
    return Forecast.model_validate(record)


async def latest_night_risk(database: Database, patient_id: str) -> NightRisk | None:
    """Give the patient's last night risk, however old."""
    rows = await _rows_for(database, _LATEST.format("nights"), patient_id)
    return NightRisk.model_validate(rows[0]["record"]) if rows else None


async def latest_explanation(database: Database, patient_id: str) -> Explanation | None:
    """Give the explanation of the last night that was scored, however old."""
    rows = await _rows_for(database, _LATEST.format("explanations"), patient_id)
    return explanations.from_row(rows[0]) if rows else None


async def _rows_for(database: Database, query: str, name: str) -> list[dict[str, Any]]:
    # Names come from URLs. PostgreSQL's text cannot hold a NUL, so no row has such a name.
    return [] if "\0" in name else await database.rows(query, [name])
