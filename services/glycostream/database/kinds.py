"""Ranks and labels an alert by the table of kinds, and copies that to PostgreSQL for the views."""

from typing import Any, Final

import psycopg

from glycostream_schemas.alert_kinds import CRITICAL_URGENCY, KINDS, AlertKind
from glycostream_schemas.fields import Severity

_COLUMNS: Final = ("label", "severity", "urgency", "critical_label", "critical_urgency")
_UPSERT: Final = f"""
    INSERT INTO glycostream.alert_kinds AS old (kind, {", ".join(_COLUMNS)})
    VALUES (%s, {", ".join(["%s"] * len(_COLUMNS))})
    ON CONFLICT (kind) DO UPDATE SET {", ".join(f"{name} = excluded.{name}" for name in _COLUMNS)}
    WHERE old IS DISTINCT FROM excluded"""


def urgency_of(kind: AlertKind, severity: Severity) -> int:
    """Rank an alert from 1, an urgent low, to 10."""
    urgency = KINDS[kind].urgency
    return min(urgency, CRITICAL_URGENCY) if severity == "critical" else urgency


def label_of(kind: AlertKind, severity: Severity) -> str:
    """Name an alert in a few words. A rule raises the severity only if the patient may be low."""
    row = KINDS[kind]
    is_raised = severity == "critical" and row.severity != "critical"
    return f"{row.label}, last seen low" if is_raised else row.label


def store_kinds(connection: psycopg.Connection[Any]) -> None:
    """Bring the database's copy up to date. Rows of other kinds stay, for their recorded alerts."""
    rows = [
        (
            *(kind, row.label, row.severity, row.urgency),
            *(label_of(kind, "critical"), urgency_of(kind, "critical")),
        )
        for kind, row in KINDS.items()
    ]
    connection.cursor().executemany(_UPSERT, rows)
