import secrets
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import psycopg
import pytest
from psycopg.conninfo import make_conninfo

from glycostream.auth.sessions import Sessions
from glycostream.database import queries, schema
from glycostream.database.pool import DatabaseUnavailable
from glycostream.database.schema import migrate
from glycostream.database.write_lock import TAKE_WRITE_LOCK
from glycostream.recorder import erasure
from glycostream.ward import treatment
from glycostream_streams.runtime.errors import Refusal
from tests.support.recording import (
    NOW,
    RecordedDatabase,
    admission,
    ago,
    alert,
    ask,
    blood,
    entry,
    explanation,
    forecast,
    night,
    reading,
)
from tests.support.ward import PASSWORD

FROZEN = Path(__file__).parents[2] / "fixtures" / "formats" / "postgres-v3.sql"

SHAPE = """
    SELECT concat_ws(' ', table_schema, table_name, column_name, data_type, is_nullable)
    FROM information_schema.columns WHERE table_schema IN ('glycostream', 'ward')
    UNION SELECT indexdef FROM pg_indexes WHERE schemaname = 'glycostream'
    ORDER BY 1"""


def test_a_database_of_the_first_release_opens_and_takes_new_rows(database_url):
    with schema.connect(database_url) as connection:
        connection.execute(FROZEN.read_bytes())
    with RecordedDatabase(database_url) as recording:
        recording.beat()
        [bed] = ask(database_url, queries.beds)
        assert (bed.bed, bed.mg_dl, bed.night_state, bed.alerts) == ("4", 50, "at risk", [alert()])
        assert ask(database_url, queries.latest_forecast, "p1") == forecast(50, id=f"f-p1-{NOW}")
        assert ask(database_url, queries.latest_night_risk, "p1") == night(0.7)
        assert ask(database_url, queries.latest_explanation, "p1") == explanation()
        assert ask(database_url, lambda db: Sessions(db).by_password("nurse-7", PASSWORD, ""))
        recording.write(reading(90, patient_id="erased"), reading(90, patient_id="new"))
        assert sorted(recording.column("SELECT patient_id FROM ward.patients")) == ["new", "p1"]
        assert [bed.patient_id for bed in ask(database_url, queries.beds, "West")] == ["new"]
        recording.write(admission(NOW, bed="5"), reading(52, event_id="r1"))
        bed, _ = ask(database_url, queries.beds, " EAST")
        assert (bed.ward, bed.bed, bed.mg_dl) == ("East", "5", 52)

        # A released migration that was edited would give new sites another schema than old ones.
        upgraded = recording.column(SHAPE)
        recording.connection.execute("DROP SCHEMA ward, glycostream, audit CASCADE")
        migrate(database_url)
        assert recording.column(SHAPE) == upgraded


def test_a_database_of_version_6_opens_with_its_sensors_and_stays(database_url):
    with schema.connect(database_url) as connection:
        connection.execute(FROZEN.with_name("postgres-v6.sql").read_bytes())
    with RecordedDatabase(database_url) as recording:
        recording.beat()
        beds = ask(database_url, queries.beds, "süd")
        shown = [(bed.patient_id, bed.mg_dl, bed.low_mg_dl, bed.sensor_state) for bed in beds]
        assert shown == [("p1", 45, 80, "reading"), ("off", None, 70, "stopped")]
        uncovered = ask(database_url, queries.uncovered_readings)
        assert [(r.cause, r.mg_dl) for r in uncovered] == [("clock", 40), ("discharged", 44)]

        recording.write(entry("discharge", stay_id="another"))
        recording.write(entry("retraction", patient_id="left", retracts="d"))
        assert recording.column("SELECT DISTINCT status FROM ward.patients") == ["admitted"]


def test_a_database_of_version_7_opens_with_its_insulins_and_feeds(database_url):
    with schema.connect(database_url) as connection:
        connection.execute(FROZEN.with_name("postgres-v7.sql").read_bytes())
    with RecordedDatabase(database_url):
        listed = [event.text for event in ask(database_url, treatment.recent, "p1", NOW)]
    assert listed == ["20 U nph", "Temporary rate 50% for 30 min", "Tube feed, 8 g/h", "Steroid: x"]


def test_racing_migrations_apply_each_step_once(database_url):
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(migrate, [database_url] * 4))
    with RecordedDatabase(database_url) as recording:
        versions = recording.column("SELECT version FROM glycostream.migrations ORDER BY 1")
    assert versions == list(range(1, schema.VERSION + 1))


def test_a_migration_that_fails_leaves_nothing_behind(database_url):
    with schema.connect(database_url) as connection:
        connection.execute("CREATE SCHEMA ward")
        with pytest.raises(Refusal, match="database of its own"):
            migrate(database_url)
        assert connection.execute("SELECT to_regnamespace('glycostream')").fetchone() == (None,)


def test_a_later_releases_database_is_refused(recording):
    recording.connection.execute("INSERT INTO glycostream.migrations VALUES (999)")
    with pytest.raises(Refusal, match="version 999"):
        migrate(recording.url)
    with pytest.raises(DatabaseUnavailable, match="version 999"):
        ask(recording.url, queries.freshness)


def test_the_viewer_reads_every_view_and_can_do_nothing_else(recording):
    role = f"viewer_{secrets.token_hex(4)}"
    schema.grant_viewer(recording.connection, role, "first")
    schema.grant_viewer(recording.connection, role, "it's changed")
    recording.write(reading(100), alert(), forecast(), night(0.7), explanation())
    views = recording.column("SELECT viewname FROM pg_views WHERE schemaname = 'ward'")
    with schema.connect(make_conninfo(recording.url, user=role, password="it's changed")) as viewer:
        assert {v for v in views if viewer.execute(f"SELECT * FROM ward.{v}").rowcount} >= {"beds"}
        viewer.execute("SET default_transaction_read_only = off")
        for forbidden in (
            *(f"SELECT * FROM glycostream.{table}" for table in recording.tables()),
            "DELETE FROM ward.readings",
            "UPDATE ward.doses SET amount = 0",
            "SELECT * FROM ward.readings FOR UPDATE",
            "CREATE TABLE ward.mine ()",
            TAKE_WRITE_LOCK,
        ):
            with pytest.raises(psycopg.errors.InsufficientPrivilege):
                viewer.execute(forbidden)


def test_an_owner_who_is_no_superuser_can_do_it_all_with_a_viewer_made_by_hand(database_url):
    owner, viewer = (f"{name}_{secrets.token_hex(4)}" for name in ("owner", "viewer"))
    with schema.connect(database_url) as admin:
        admin.execute(f"CREATE ROLE {owner} LOGIN PASSWORD 'p'; CREATE ROLE {viewer}")
        admin.execute(f"ALTER DATABASE {admin.info.dbname} OWNER TO {owner}")
    with RecordedDatabase(make_conninfo(database_url, user=owner, password="p")) as recording:
        with pytest.raises(Refusal, match="create it yourself"):
            schema.grant_viewer(recording.connection, viewer, "a password")
        schema.grant_viewer(recording.connection, viewer, None)
        may_read = "SELECT has_table_privilege(%s, 'ward.beds', 'SELECT')"
        assert recording.column(may_read, viewer) == [True]
        recording.write(reading(100))
        assert erasure.erase(recording.connection, "p1", force=True)["readings"] == 1


def test_the_recorders_own_role_cannot_be_made_the_viewer(recording):
    with pytest.raises(Refusal, match="VIEWER_ROLE"):
        schema.grant_viewer(recording.connection, recording.connection.info.user, None)


@pytest.mark.parametrize("version", [3, 6, 7, 11])
def test_a_released_database_keeps_every_row_and_column_and_its_views_columns(
    database_url, version
):
    columns = """SELECT table_schema || '.' || table_name,
            array_agg(quote_ident(column_name) ORDER BY ordinal_position)
        FROM information_schema.columns WHERE table_schema IN ('glycostream', 'ward') GROUP BY 1"""
    with schema.connect(database_url) as connection:
        connection.execute(FROZEN.with_name(f"postgres-v{version}.sql").read_bytes())
        released = dict(connection.execute(columns))

        def rows():
            return {
                (table, *row)
                for table, names in released.items()
                if table.startswith("glycostream.") and not table.endswith("alert_kinds")
                for row in connection.execute(f"SELECT ROW({', '.join(names)})::text FROM {table}")
            }

        before = rows()
        migrate(database_url)
        assert len(before) > 10 and before <= rows()
        now = dict(connection.execute(columns))
        for view in (name for name in released if name.startswith("ward.")):
            assert now[view][: len(released[view])] == released[view]


def test_a_database_of_version_11_opens_with_its_blood_values_merges_and_figures(database_url):
    with schema.connect(database_url) as connection:
        connection.execute(FROZEN.with_name("postgres-v11.sql").read_bytes())
    with RecordedDatabase(database_url) as recording:
        recording.beat()
        recording.write(blood(300, ago(80), "old", received=NOW, event_id="a"))
        bed = ask(database_url, queries.patient_state, "old")
        assert (bed.patient_id, bed.bed, bed.blood_off_scale) == ("p1", "4", "LOW")
        assert recording.column("SELECT mg_dl FROM ward.blood_values ORDER BY at") == [35, 19]
        assert ask(database_url, queries.names, ["p1"]) == {"p1": "Made Up"}
        assert ask(database_url, queries.page_receipts, ["p1-urgent_low"])["p1-urgent_low"]
        assert ask(database_url, queries.pager_status).at == NOW
        assert max(recording.column("SELECT cms816_events FROM ward.hospital_figures")) == 1


def test_a_database_of_version_13_opens_with_forecasts_in_every_form(database_url):
    with schema.connect(database_url) as connection:
        connection.execute(FROZEN.with_name("postgres-v13.sql").read_bytes())
    own = {"trend_mg_dl_min": -1.25, "insulin_on_board_u": 2.51, "carbs_on_board_g": 30.5}
    curves = {"rag": 0.3315, "rai": 1.346, "insulin": 55.7172, "glut4": 6.8761}
    last = forecast(90, id="118f509f51bc9d7ea50c3b503daf80c2", physiology=curves, **own)
    with RecordedDatabase(database_url) as recording:
        assert ask(database_url, queries.latest_forecast, "p1") == last
        assert ask(database_url, queries.latest_explanation, "p1") == explanation()
        expected = "SELECT mg_dl FROM ward.forecast_points WHERE horizon_min = 30 ORDER BY at"
        assert recording.column(expected) == [95, 90, 85, 80]
        assert recording.column("SELECT acknowledged_by FROM ward.alerts") == ["nurse-7"]
        recording.write(reading(99, ago(10), event_id="r1", received=NOW))
        assert recording.column("SELECT mg_dl FROM ward.readings") == [99]
