"""The wards that a page watches, and the cheap query that tells whether they have changed."""

from decimal import Decimal
from typing import Final, NamedTuple

from glycostream.database.pool import Database
from glycostream_schemas.ward_names import plain_ward

# With more patients than this on several wards, a page lists only those who have an alert.
CROWDED_FROM: Final = 300

_NEWEST: Final = "(SELECT max(at) FROM glycostream.{} WHERE patient_id = p.patient_id)"
_GLUCOSE: Final = f"""{_NEWEST.format("readings")}, {_NEWEST.format("blood_values")},
    (SELECT max(at) FROM glycostream.packed_forecasts WHERE patient_number = p.number)"""
# xmin changes whenever its row does. On crowded wards, only the alerts are looked at.
_DIGEST: Final = f"""
    SELECT (SELECT stale FROM ward.clock) AS stale, (
        SELECT sum(hashtextextended(concat_ws(' ', a.alert_id, a.sequence, ward_key, bed, (
            SELECT xmin FROM glycostream.page_receipts WHERE alert_id = a.alert_id
        )), 0))
        FROM glycostream.alerts a JOIN glycostream.patients USING (patient_id)
        WHERE a.status <> 'resolved' AND {{on}}
    ) AS alerts,
    sum(hashtextextended(concat_ws(' ', stay, {_NEWEST.format("mistimed_readings")}), 0)) AS stays,
    sum(hashtextextended(concat_ws(' ', patient_id, {_GLUCOSE}), 0)) AS glucose
    FROM (
        SELECT *, count(*) OVER () AS patients FROM (
            SELECT patient_id, number, (patient_id, status, ward_key, bed, heard_at) AS stay
            FROM glycostream.patients WHERE {{on}} AND (
                status <> 'discharged'
                OR heard_at > (SELECT now FROM ward.clock) - interval '1 hour'
            ) LIMIT {CROWDED_FROM}
        ) first
    ) p WHERE patients < {CROWDED_FROM}"""


class WardScope(NamedTuple):
    """Wards as `plain_ward` spells them, with "" for patients who have none. None is every ward."""

    keys: tuple[str, ...] | None

    @classmethod
    def of(cls, limit: tuple[str, ...], chosen: str) -> "WardScope":
        """Give the chosen ward, which must be within the limit, or with none all of a user's."""
        if not (limit or chosen):
            return cls(None)
        wards = [chosen] if chosen else limit
        return cls(tuple(sorted({"", *map(plain_ward, wards)})))

    @property
    def is_one_ward(self) -> bool:
        return self.keys is not None and len(self.keys) <= 2

    @property
    def on(self) -> str:
        """An SQL condition on `ward_key`. Each form has its own text, and so its own plan."""
        return "true" if self.keys is None else "ward_key = ANY(%(wards)s)"

    @property
    def has_patient(self) -> str:
        """An SQL condition on `patient_id`, which a view applies before its costly parts."""
        patients = f"SELECT patient_id FROM glycostream.patients WHERE {self.on}"
        return "true" if self.keys is None else f"patient_id = ANY(ARRAY({patients}))"

    @property
    def values(self) -> dict[str, object]:
        """The parameters of those conditions."""
        return {"wards": list(self.keys or ())}


class WardDigest(NamedTuple):
    """Values that change when what is recorded of some wards does."""

    stale: bool
    alerts: Decimal | None  # With their pages.
    stays: Decimal | None  # With the readings that no alert covers.
    glucose: Decimal | None


async def digest(database: Database, scope: WardScope) -> WardDigest:
    """Raises DatabaseUnavailable."""
    [row] = await database.rows(_DIGEST.format(on=scope.on), scope.values)
    return WardDigest(**row)
