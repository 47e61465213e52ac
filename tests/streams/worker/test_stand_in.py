"""A worker with an empty cache, on a real broker and Redis. It compiles, so this test is long."""

import json
import time

import psutil
import pytest

from glycostream.tools import local
from glycostream_schemas import topics
from glycostream_streams.settings import SiteSettings
from glycostream_streams.worker.models import prepare_models
from glycostream_streams.worker.stand_in import UNSERVED_AFTER_S
from glycostream_streams.worker.thresholds import THRESHOLD_KINDS
from tests.support.busy_ward import HOUR_MS, BusyWard
from tests.support.pipeline import Replayed, Site, by_id, metric

PATIENCE_S = 900
BEHIND_S = 5
WITHOUT_MODELS = (topics.FORECASTS, topics.NIGHTLY, topics.EXPLANATIONS, topics.HEARTBEATS)


class Ward:
    def __init__(self, site):
        self.site = site
        self.replayed = Replayed()
        self.feed = site.feed()
        self.busy = BusyWard(site.partitions)

    def play(self, hours):
        for _ in range(hours):
            arrivals = self.busy.next_hour()
            for received_ms, payload in arrivals:
                self.feed.send(payload, received_ms)
            self.feed.tick(self.busy.now_ms)
            self.replayed.take(arrivals, self.busy.now_ms)
        self.feed.flush()

    def wait_for_threshold_alerts(self, since_ms):
        """Of the alerts since that time, the published must become just those of thresholds."""
        since = time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(since_ms / 1000))
        alerts = self.replayed.outputs[topics.ALERTS].values()
        wanted = by_id(a for a in alerts if a["kind"] in THRESHOLD_KINDS and a["at"] > since)

        def published():
            return by_id(each for each in self.site.outputs(topics.ALERTS) if each["at"] > since)

        local.wait_for(lambda: published().keys() >= wanted.keys(), 120)
        assert published() == wanted
        assert "urgent_low" in {each["kind"] for each in wanted.values()}

    def counts(self, *names):
        return [len(self.site.records(topic)) for topic in names]

    def start_uncompiled_worker(self):
        """Give the worker, its cache and its compiler, which is frozen so that it cannot finish."""
        cache = self.site.folder / "empty"
        worker = self.site.service("worker")
        worker.env["NUMBA_CACHE_DIR"] = str(cache)
        compiler = compiler_of(worker.start())
        compiler.suspend()
        return worker, cache, compiler


def compiler_of(worker):
    def running():
        children = psutil.Process(worker.pid).children()
        return next((each for each in children if "compiling" in " ".join(each.cmdline())), None)

    return local.wait_for(running, 120)


@pytest.fixture
def ward(kafka, redis_url, prefix, tmp_path):
    prepare_models(SiteSettings())
    timing = {"delayed_after_s": BEHIND_S, "late_after_s": 10 * PATIENCE_S}
    with Site(kafka, redis_url, prefix, tmp_path, **timing) as site:
        site.start("intake", clock="simulated")
        yield Ward(site)


@pytest.mark.timeout(2 * PATIENCE_S)
def test_lows_do_not_wait_for_the_compiler_and_nothing_else_is_lost(ward):
    site = ward.site
    earlier = site.start("worker")
    ward.play(26)
    assert ward.feed.wait_published(timeout_s=PATIENCE_S)
    ward.replayed.assert_equals(site)
    earlier.stop()
    stopped_ms, stored, counts = ward.busy.now_ms, site.stored(), ward.counts(*WITHOUT_MODELS)
    alerts_before = len(site.records(topics.ALERTS))

    ward.play(2)
    time.sleep(BEHIND_S)
    worker, cache, compiler = ward.start_uncompiled_worker()
    ward.play(1)
    ward.wait_for_threshold_alerts(stopped_ms)
    # A pager would hold an alert whose last record is `delayed`.
    backlog = site.records(topics.ALERTS)[alerts_before:]
    assert any(record.headers for record in backlog)
    assert not any({json.loads(r.value)["alert_id"]: r.headers for r in backlog}.values())

    compiler.kill()
    worker.wait_until(lambda: "the compiler failed" in worker.probe("/readyz")[1])
    ward.play(2)
    ward.wait_for_threshold_alerts(stopped_ms)
    assert (worker.probe("/livez")[0], worker.probe("/readyz")[0]) == (200, 503)
    assert metric(worker, "worker_models_loaded") == 0
    assert site.stored() == stored and ward.counts(*WITHOUT_MODELS) == counts

    # The second compiler has chosen the cache's folder once a file is there. Then it is gone.
    local.wait_for(lambda: any(cache.glob("*/*.kernel")), 120)
    cache.rename(cache.with_name("moved"))
    cache.touch()
    worker.wait_until(lambda: worker.probe("/readyz")[0] == 200, PATIENCE_S)
    ward.play(1)
    assert ward.feed.wait_published(timeout_s=PATIENCE_S)
    ward.replayed.assert_equals(site)
    assert metric(worker, "worker_models_loaded") == 1
    (failure,) = worker.errors_logged()
    assert "the compiler ended with status -9" in failure


def test_it_leaves_served_partitions_alone_until_their_worker_dies(ward):
    site = ward.site
    serving = site.start("worker")
    serving.wait_ready()
    ward.play(1)
    assert ward.feed.wait_published()
    worker = site.service("worker")
    worker.env["NUMBA_CACHE_DIR"] = str(site.folder / "empty")
    worker.start()

    def tick():
        ward.feed.tick(ward.busy.now_ms)
        time.sleep(0.2)

    local.wait_for(lambda: tick() or "group: joining" in worker.probe("/readyz")[1], 120)
    compiler = compiler_of(worker)
    compiler.suspend()
    until = time.monotonic() + UNSERVED_AFTER_S + 1
    local.wait_for(lambda: tick() or time.monotonic() > until)
    assert metric(serving, "worker_partitions") == site.partitions
    assert "raising its threshold alerts" not in worker.log()

    serving.kill()
    ward.play(2)
    ward.wait_for_threshold_alerts(ward.busy.now_ms - 2 * HOUR_MS)
    assert worker.stop() == 0 and not compiler.is_running()
    assert worker.errors_logged() == []
