"""What the Ward and Patient dashboards both show."""

from typing import Final

from glycostream.database.queries import BED_ORDER
from glycostream.tools.grafana.parts import NOTICE, Json, colours, link, sql, stat, steps, table
from glycostream.ward.wording import (
    BY_URGENCY,
    NO_RECENT_READING,
    TRENDS,
    WITHOUT_SENSOR,
    alert_label,
)
from glycostream_schemas import units
from glycostream_schemas.alert_kinds import KINDS, severities_of

UNIT: Final[Json] = {
    "type": "custom",
    "name": "unit",
    "label": "Unit",
    "query": "mg/dL,mmol/L",
    "current": {"text": "mg/dL", "value": "mg/dL"},
}
TO_PATIENT: Final = link(
    "Open the patient",
    "/d/glycostream-patient?var-patient=${__data.fields.Patient:percentencode}"
    "&var-unit=${unit:percentencode}",
)

_COLOURS: Final = {
    "critical": "dark-red",
    "warning": "orange",
    "high": "dark-blue",
    "night": "purple",
    "unknown": "#5a6876",
    "calm": "transparent",
    "off": "transparent",
}
_BY_URGENCY: Final = " ".join(
    f"WHEN {rank} THEN '{each.text}'" for rank, each in BY_URGENCY.items()
)
_WITHOUT_SENSOR: Final = " ".join(
    f"WHEN '{state}' THEN '{each.text}'" for state, each in WITHOUT_SENSOR.items()
)
# As `ward.wording.headline` has it.
_STATE: Final = f"""
    WHEN urgency = {KINDS["no_data"].urgency} AND sensor_state = 'silent'
        THEN '{NO_RECENT_READING.text}'
    ELSE coalesce(
        (SELECT label FROM ward.open_alerts a WHERE a.patient_id = s.patient_id
         AND a.urgency = s.urgency ORDER BY opened_at, alert_id LIMIT 1),
        CASE sensor_state {_WITHOUT_SENSOR} END, CASE urgency {_BY_URGENCY} END)"""
_TREND: Final = " ".join(
    f"WHEN trend_mg_dl_min <= -{at_least} THEN '{' '.join(falling)}' "
    f"WHEN trend_mg_dl_min >= {at_least} THEN '{' '.join(rising)}'"
    for at_least, falling, rising in TRENDS
)


def in_unit(column: str) -> str:
    """SQL for a column of mg/dL in the chosen unit."""
    return f"""(CASE ${{unit:sqlstring}}
        WHEN 'mmol/L' THEN round(({column} / {units.MG_DL_PER_MMOL_L})::numeric, 1)
        ELSE floor({column}::numeric) END)"""


def reading() -> str:
    """SQL for the column `mg_dl` as text, which can be past the end of the sensor's range."""
    return f"""CASE mg_dl WHEN {units.SENSOR_LOW_MG_DL} THEN 'LOW'
        WHEN {units.SENSOR_HIGH_MG_DL} THEN 'HIGH' ELSE {in_unit("mg_dl")}::text END"""


def freshness() -> Json:
    """Says whether the rest can be trusted. Anything but a clear yes is red."""
    texts = {"0": {"text": "LIVE", "color": "green"}, "1": {"text": "STALE: check at the bedside"}}
    return stat(
        "This data is",
        sql('SELECT stale::int AS "Stale" FROM ward.clock'),
        about="Stale: the pipeline or the recorder is over 60 s behind, so alerts may be missing.",
        mappings=[{"type": "value", "options": texts}],
        thresholds=steps("dark-red"),
        noValue="STALE: no answer",
        size=(12, 4),
    )


def states(title: str, view: str, condition: str, height: int) -> Json:
    """A row for each patient, most urgent first."""
    query = f"""
        SELECT CASE WHEN status = 'discharged' AND open_alerts = 0 THEN 'Discharged'
                    WHEN stale AND urgency = {max(BY_URGENCY)} THEN 'Not known'
                    {_STATE} END AS "State",
            ward AS "Ward", bed AS "Bed", patient_id AS "Patient",
            CASE WHEN reading_is_recent THEN {reading()} ELSE 'none' END AS "Glucose",
            CASE {_TREND} WHEN trend_mg_dl_min IS NOT NULL THEN '→ steady' END AS "Trend",
            floor(reading_age_s / 60) AS "Age, min",
            {in_unit("forecast_30_mg_dl")} || ' (' || {in_unit("forecast_30_p10")} || ' to '
                || {in_unit("forecast_30_p90")} || ')' AS "In 30 min",
            night_state AS "Tonight", round(100 * night_probability) AS "Risk, %",
            (SELECT string_agg(replace(kind, '_', ' ')
                 || coalesce(' ✓ ' || acknowledged_by, ''), ', ' ORDER BY a.urgency)
             FROM ward.open_alerts a WHERE a.patient_id = s.patient_id) AS "Open alerts"
        FROM ward.{view} s, ward.clock WHERE {condition}
        ORDER BY {BED_ORDER}"""
    unknown = dict.fromkeys(("not scored", "Not known", "Discharged"), _COLOURS["unknown"])
    of_alerts = [alert_label(kind, each) for kind in KINDS for each in severities_of(kind)]
    labels = {
        label.text: _COLOURS[label.style]
        for label in (*of_alerts, *BY_URGENCY.values(), *WITHOUT_SENSOR.values())
    }
    return table(
        f"{title}, in $unit. {NOTICE}",
        sql(query),
        coloured=["State", "Tonight"],
        mappings=colours(labels | unknown | {"at risk": _COLOURS["night"]}),
        links=[TO_PATIENT],
        size=(24, height),
    )
