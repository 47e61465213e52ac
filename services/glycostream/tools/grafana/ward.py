"""The Ward dashboard: who needs attention now."""

from typing import Final

from glycostream.tools.grafana import clinical
from glycostream.tools.grafana.parts import (
    Json,
    choice,
    colours,
    dashboard,
    sql,
    stat,
    steps,
    table,
)

# Not Grafana's own "All", which would leave out a ward that opens after the page was loaded.
_WARDS: Final = """
    SELECT name FROM (
        SELECT 'All wards' AS name
        UNION SELECT ward FROM ward.patients WHERE status <> 'discharged' AND ward <> ''
    ) wards ORDER BY name <> 'All wards', name"""
_ON_WARD: Final = "(coalesce(ward, '') = '' OR ${ward:sqlstring} IN ('All wards', ward))"


def build() -> Json:
    """Build the dashboard."""
    panels = [
        clinical.freshness(),
        stat(
            "To acknowledge",
            sql(f"""SELECT count(*) AS "Alerts" FROM ward.open_alerts
                WHERE status <> 'acknowledged' AND severity <> 'info' AND {_ON_WARD}"""),
            thresholds=steps("transparent", (1, "orange")),
        ),
        stat(
            "At risk tonight, or not scored",
            sql(f"""SELECT count(*) AS "Beds" FROM ward.beds
                WHERE night_state IN ('at risk', 'not scored') AND {_ON_WARD}"""),
            thresholds=steps("transparent", (1, "purple")),
        ),
        clinical.states("Beds", "beds", _ON_WARD, height=18),
        table(
            "Open alerts",
            sql(f"""
                SELECT severity AS "Severity", ward AS "Ward", bed AS "Bed",
                    patient_id AS "Patient", opened_at AS "Opened", message AS "Message",
                    acknowledged_by AS "Acknowledged by", snoozed_until AS "Snoozed until"
                FROM ward.open_alerts WHERE {_ON_WARD} ORDER BY urgency, opened_at"""),
            about="Acknowledge on the ward page.",
            coloured=["Severity"],
            mappings=colours({"critical": "dark-red", "warning": "orange", "info": "purple"}),
            links=[clinical.TO_PATIENT],
        ),
    ]
    variables = [choice("ward", "Ward", _WARDS), clinical.UNIT]
    time = {"from": "now-3h", "to": "now"}
    return dashboard("ward", "Ward", panels, variables, refresh="5s", time=time)
