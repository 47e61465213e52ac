"""A released database's forecasts are shown alike before, during and after their packing."""

from pathlib import Path

import psycopg
import pytest

from glycostream.database import queries, schema
from glycostream.recorder import earlier_forecasts, erasure
from tests.support.recording import NOW, RecordedDatabase, ago, ask, forecast, merge

FORMATS = Path(__file__).parents[2] / "fixtures" / "formats"
VIEWS = ("forecast_points", "physiology", "forecast_outcomes", "attention", "nights", "alerts")
CURVES = {"rag": 0.3315, "rai": 1.346, "insulin": 55.7172, "glut4": 6.8761}
LEFT = "SELECT count(*) FROM glycostream.earlier_forecasts"
BYTES = "SELECT pg_relation_size('glycostream.earlier_forecasts')"
STORED = "SELECT record->'mg_dl' FROM glycostream.forecasts WHERE patient_id = %s ORDER BY at"


def release(url, version, forecasts):
    """Restore a released database, and add forecasts as its recorder did."""
    with schema.connect(url) as connection:
        connection.execute((FORMATS / f"postgres-v{version}.sql").read_bytes())
        for each in forecasts:
            connection.execute(
                """INSERT INTO glycostream.patients (patient_id) VALUES (%s)
                ON CONFLICT DO NOTHING""",
                [each.patient_id],
            )
            row = [each.patient_id, each.at, each.model_dump_json()]
            connection.execute("INSERT INTO glycostream.forecasts VALUES (%s, %s, %s)", row)


def shown(url):
    with schema.connect(url) as connection:
        return {
            view: connection.execute(f"SELECT t::text FROM ward.{view} t ORDER BY 1").fetchall()
            for view in VIEWS
        }


@pytest.mark.parametrize("version", [3, 7, 11])
def test_every_step_shows_what_the_release_showed(database_url, version, monkeypatch):
    monkeypatch.setattr(earlier_forecasts, "_PAGES_A_STEP", 2)
    usual = [forecast(100 + n, ago(15 * n), physiology=CURVES) for n in range(1, 20)]
    release(database_url, version, [*usual, forecast(100.001, ago(days=1))])
    before = shown(database_url)
    with RecordedDatabase(database_url) as recording:
        assert shown(database_url) == before and before["physiology"]
        latest = ask(database_url, queries.latest_forecast, "p1")
        for _ in earlier_forecasts.pack_all(recording.connection):
            assert shown(database_url) == before
            assert ask(database_url, queries.latest_forecast, "p1") == latest
        assert recording.column(LEFT) == [0] and recording.column(BYTES) != [0]
        assert recording.column("SELECT count(numbers) FROM glycostream.packed_forecasts") == [19]
        assert sum(earlier_forecasts.pack_all(recording.connection)) == 0
        assert recording.column(BYTES) == [0] and shown(database_url) == before


def test_unpacked_forecasts_are_replaced_merged_erased_and_expired(database_url):
    earlier = [
        *(forecast(80, ago(days=31), "a"), forecast(81, ago(10), "a"), forecast(82, ago(5), "a")),
        *(forecast(90, ago(5), "b"), forecast(91, NOW, "b"), forecast(70, NOW, "leaver")),
    ]
    release(database_url, 11, earlier)
    with RecordedDatabase(database_url) as recording:
        recording.beat()
        assert erasure.erase(recording.connection, "leaver", force=True)["forecasts"] == 1
        list(erasure.expire(recording.connection, 30))
        recording.write(forecast(83, ago(10), "a"))
        assert recording.column(STORED, "a") == [83, 82]
        recording.write(merge("b", "a"))
        assert recording.column(STORED, "a") == [83, 82, 91]
        assert recording.column(LEFT) == [0]


def test_the_files_are_not_emptied_under_a_reader_or_after_a_rewrite(database_url):
    release(database_url, 11, [forecast(100, ago(n)) for n in range(30)])
    with RecordedDatabase(database_url) as recording:
        [left] = recording.column(LEFT)
        file = recording.column("SELECT pg_relation_filenode('glycostream.earlier_forecasts')")[0]
        recording.connection.execute("VACUUM FULL glycostream.earlier_forecasts")
        earlier_forecasts._free_disk(recording.connection, file)
        assert sum(earlier_forecasts.pack_all(recording.connection)) == left > 0
        with psycopg.connect(database_url) as backup:
            backup.execute(LEFT)
            list(earlier_forecasts.pack_all(recording.connection))
        assert recording.column(BYTES) != [0]


def test_a_released_recorders_write_fails_and_is_not_taken_for_a_bad_record(recording):
    with pytest.raises(psycopg.NotSupportedError):
        recording.connection.execute("INSERT INTO glycostream.forecasts VALUES ('p', now(), '{}')")
