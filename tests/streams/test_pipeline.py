"""Intake and workers as real processes, on Apache Kafka."""

import json
from datetime import UTC, datetime

import pytest

from glycostream_schemas import topics
from tests.support.busy_ward import BusyWard
from tests.support.pipeline import Replayed, Site, metric
from tests.support.servers import wait_for


@pytest.fixture(scope="module")
def run(kafka, redis_url, tmp_path_factory):
    """A day and two hours, in 1961 as de-identified exports have it."""
    folder = tmp_path_factory.mktemp("pipeline")
    with Site(kafka, redis_url, None, folder, partitions=4) as site:
        site.intake = site.start("intake", clock="simulated")
        site.workers = [site.start("worker"), site.start("worker")]
        ward, replayed = BusyWard(4, datetime(1961, 3, 1, tzinfo=UTC)), Replayed()
        feed = site.feed()
        site.wait_shared(site.workers)
        for hour in range(26):
            arrivals = ward.next_hour(visitors=hour >= 23)
            for received_ms, payload in arrivals:
                feed.send(payload, received_ms)
            feed.tick(ward.now_ms)
            replayed.take(arrivals, ward.now_ms)
        assert feed.wait_published(timeout_s=180)
        yield site, replayed


def test_two_workers_publish_and_store_what_replay_gives(run):
    site, replayed = run
    assert all(replayed.outputs.values()) and replayed.rejected
    replayed.assert_equals(site)
    assert all(metric(worker, "worker_events_total") > 0 for worker in site.workers)


def test_metrics_count_what_happened(run):
    site, replayed = run
    assert metric(site.intake, "intake_rejections_total") == replayed.rejected
    assert metric(site.intake, "intake_active") == 1

    def total(name, **labels):
        return sum(metric(worker, name, **labels) for worker in site.workers)

    assert total("worker_events_total") >= metric(site.intake, "intake_events_total") > 6000
    assert total("worker_outputs_total", topic="alerts") >= len(replayed.outputs[topics.ALERTS])
    assert total("worker_reading_to_alert_seconds_count") > 0
    wait_for(lambda: total("worker_patients") == len(replayed.states))


def test_every_partition_has_heartbeats_up_to_the_last_tick(run):
    site, _ = run
    last = {beat["partition"]: beat for beat in site.outputs(topics.HEARTBEATS)}
    assert sorted(last) == [0, 1, 2, 3]
    assert {beat["at"] for beat in last.values()} == {"1961-03-02T02:00:00Z"}


def test_services_stop_cleanly_and_log_json_without_patient_data(run):
    site, replayed = run
    for service in (site.intake, *site.workers):
        assert service.probe("/livez") == (200, "ok\n")
        assert service.stop() == 0
        lines = [json.loads(line) for line in service.log().splitlines()]
        assert lines[-1]["message"] == "Stopped"
        assert not any(patient_id in service.log() for patient_id in replayed.states)
