from datetime import UTC, datetime, timedelta

import pytest
from typer.testing import CliRunner

from glycostream.cli import build_app
from glycostream.figures import store
from glycostream.recorder import erasure
from glycostream.tools import local
from tests.support.recording import (
    NOW,
    admission,
    ago,
    alert,
    blood,
    entry,
    explanation,
    forecast,
    merge,
    night,
    reading,
    receipts,
)


def everything(patient_id, at=NOW):
    """A stay that leaves a row in every table about patients."""
    return [
        admission(at, patient_id, name=f"Name of {patient_id}"),
        blood(100, at, f"former-{patient_id}"),
        merge(f"former-{patient_id}", patient_id, at),
        reading(100, at, patient_id),
        reading(90, at - timedelta(hours=1), patient_id, received=at),
        entry("sensor_stop", at, patient_id),
        entry("bolus", at, patient_id, units=2),
        entry("retraction", at, patient_id, retracts="x"),
        blood(50, at, patient_id, event_id="y"),
        entry("retraction", at, patient_id, retracts="y", frees_id=True),
        forecast(100, at, patient_id),
        night(0.2, at, patient_id),
        explanation(at, patient_id),
        alert(at=at.replace(microsecond=0), patient_id=patient_id),
        receipts(f"{patient_id}-urgent_low", at, patient_id),
        entry("discharge", at, patient_id),
    ]


def entered_at_the_bedside(recording, patient_id, at):
    recording.connection.execute(
        """INSERT INTO glycostream.bedside_entries VALUES
        (md5(%(id)s), %(id)s, %(at)s, 'treatment', '', 'a note', '', true, true, 'n', %(at)s)""",
        {"id": patient_id, "at": at},
    )


def tables_naming(recording, patient_id):
    return {table for table, rows in recording.dump().items() if patient_id in repr(rows)}


def erase(url, *arguments, **options):
    env = {"GLYCOSTREAM_DATABASE_URL": url}
    return CliRunner().invoke(build_app("erase"), ["erase", *arguments], env=env, **options)


@pytest.mark.parametrize("at", [NOW, datetime(2090, 1, 1, 0, 0, 0, 500_000, tzinfo=UTC)])
def test_erasure_takes_one_patient_from_every_table_for_good(recording, at):
    recording.write(*everything("leaver", at), *everything("other", at))
    list(store.recount(recording.connection))
    for patient_id in ("leaver", "other"):
        entered_at_the_bedside(recording, patient_id, at)
    about_patients = set(
        recording.column("""SELECT table_name FROM information_schema.columns
            WHERE table_schema = 'glycostream' AND column_name = 'patient_id'""")
    ) & set(recording.tables())
    about_patients.discard("tokens_in_force")  # A copy of the tokens file, which is not erased.
    about_patients.discard("earlier_forecasts")  # Only an upgrade fills it, and has its own test.
    assert tables_naming(recording, "leaver") == about_patients

    result = erase(recording.url, "leaver", "--yes")
    assert result.exit_code == 0
    assert all(word in result.stdout for word in ("2 readings", "Redis", "Kafka"))
    recording.write(*everything("leaver", at))
    list(store.recount(recording.connection))
    assert tables_naming(recording, "leaver") == set()
    assert tables_naming(recording, "other") == about_patients


def test_what_the_recorder_had_yet_to_read_is_barred_but_a_later_stay_is_not(recording):
    now = datetime.now(UTC)
    assert "no such patient" in erase(recording.url, "leaver", "--yes").stdout
    recording.write(*everything("leaver", now), forecast(90, now + timedelta(minutes=9), "leaver"))
    assert tables_naming(recording, "leaver") == set()
    recording.write(admission(now + timedelta(hours=1), "leaver"))
    assert recording.column("SELECT patient_id FROM ward.beds") == ["leaver"]


def test_a_monitored_patient_is_erased_only_by_force_and_nobody_without_a_yes(recording):
    recording.write(reading(50))
    refused = erase(recording.url, "p1", "--yes")
    assert (refused.exit_code, "discharge first" in refused.stderr) == (2, True)
    assert erase(recording.url, "p1", "--force", input="n\n").exit_code == 1
    assert tables_naming(recording, "p1")
    assert erase(recording.url, "p1", "--force", input="y\n").exit_code == 0
    assert not tables_naming(recording, "p1")


def test_a_database_that_is_away_is_named_without_its_password():
    result = erase(f"postgresql://u:hunter2@127.0.0.1:{local.free_port()}/d", "p1", "--yes")
    assert result.exit_code == 2
    assert "GLYCOSTREAM_DATABASE_URL" in result.stderr
    assert "hunter2" not in result.output


def test_retention_drops_what_is_old_but_no_open_alert_and_no_monitored_bed(recording):
    old = ago(days=31)
    recording.write(*everything("left-long-ago", old), *everything("left-lately", ago(days=29)))
    recording.write(admission(old), reading(80, old), reading(100), alert("no_data", at=old))
    entered_at_the_bedside(recording, "left-long-ago", old)
    lately = tables_naming(recording, "left-lately")
    assert sum(erasure.expire(recording.connection, 30)) > 0
    assert tables_naming(recording, "left-long-ago") == set()
    assert tables_naming(recording, "left-lately") == lately
    assert recording.column("SELECT mg_dl FROM ward.readings WHERE patient_id = 'p1'") == [100]
    assert recording.column("SELECT open_alerts FROM ward.beds") == [1]
    assert recording.column("SELECT kind FROM ward.alert_changes WHERE patient_id = 'p1'")


def test_retention_drops_a_lone_retraction_and_the_beds_of_long_ago(recording):
    old = ago(days=60)
    recording.write(entry("retraction", old, "nobody", retracts="x"))
    recording.write(admission(old, bed="former"), admission(old + timedelta(days=1), bed="present"))
    list(erasure.expire(recording.connection, 30))
    assert tables_naming(recording, "nobody") == set()
    assert b"former" not in recording.column("SELECT stay_log FROM glycostream.patients")[0]
    recording.write(admission(NOW, ward="East"))
    assert recording.rows("SELECT ward, bed FROM ward.beds") == [{"ward": "East", "bed": "present"}]


def test_a_pipeline_clock_far_ahead_wipes_nothing(recording):
    recording.write(reading(100, datetime.now(UTC)))
    recording.beat(datetime(2090, 1, 1, tzinfo=UTC))
    assert sum(erasure.expire(recording.connection, 30)) == 0
