"""Faults in glycostream's own processes."""

import signal
import time

from glycostream.tools.local import wait_for
from glycostream_schemas import topics
from tests.faults.stage import BEHIND_S, PATIENCE_S
from tests.support.busy_ward import HOUR_MS
from tests.support.pipeline import metric


def killed(service_name, *trap_names):
    """Make a fault in which a service dies in its traps, and is started again."""

    def fault(stage):
        service = next(each for each in stage.services if each.name == service_name)
        stage.arm(service, *trap_names)
        with stage.traffic():
            _restart_once_dead(service)

    return fault


def pager_killed(trap_name):
    """The ward rests meanwhile, so that no newer page takes the place of one in flight."""

    def fault(stage):
        stage.wait_pages_logged()
        before = _page_ids(stage)
        stage.arm(stage.pager, trap_name)
        stage.play(tick_ms=HOUR_MS)
        _restart_once_dead(stage.pager)
        stage.audit.may_repeat = _page_ids(stage) - before
        _wait_active(stage)

    return fault


def pager_killed_at_rest(stage):
    """Alerts are open and every answer is logged, so nothing at all may go again."""
    stage.wait_pages_logged()
    stage.pager.kill()
    stage.pager.start()
    _wait_active(stage)
    stage.play()


def _wait_active(stage):
    stage.pager.wait_until(lambda: metric(stage.pager, "pager_active") == 1)
    stage.wait_pages_logged()


def _restart_once_dead(service):
    assert service.wait(PATIENCE_S) == -signal.SIGKILL, "the trap did not spring"
    service.start()


def _page_ids(stage):
    return {page["id"] for receiver in stage.receivers for page in receiver.pages()}


def worker_paused(stage):
    """Past its session, so that it wakes as the former owner of its partitions."""
    sleeper, other = stage.workers
    with stage.traffic():
        sleeper.pause()
        stage.site.wait_shared([other])
        stage.wait_for_traffic(ticks=3)
        sleeper.resume()
        stage.site.wait_shared(stage.workers)


def intake_paused(stage):
    """The standby takes over, and the sleeper wakes with records still to route."""
    sleeper, stage.intake = stage.intake, stage.start("intake").wait_ready()
    with stage.traffic():
        sleeper.pause()
        stage.intake.wait_until(lambda: metric(stage.intake, "intake_active") == 1)
        stage.wait_for_traffic(ticks=3)
        sleeper.resume()
        stage.wait_for_traffic()
        assert sleeper.stop() == 0


def workers_join_and_leave(stage):
    with stage.traffic():
        stage.workers.append(stage.start("worker"))
        stage.site.wait_shared(stage.workers)
        assert stage.workers.pop(0).stop() == 0
        stage.site.wait_shared(stage.workers)


def everything_down(stage):
    """For three hours, each with some patient's 20:00. The senders keep their events meanwhile."""
    stage.wait_pages_logged()
    expected = stage.audit.replayed.outputs
    before = {topic: set(outputs) for topic, outputs in expected.items()}
    for process in (*stage.services, stage.redis, stage.broker):
        process.kill()
    for _ in range(3):
        stage.play()
    stage.broker.start()
    stage.feed.flush()
    stage.redis.start()
    for service in (*stage.workers, stage.pager):
        service.start()
    time.sleep(BEHIND_S + 1)  # The backlog must be this old.
    stage.intake.start()
    stage.wait_published()
    wait_for(lambda: not any(map(stage.audit.owed, stage.receivers)), PATIENCE_S, "the pages")

    nights = [
        n for n in stage.site.outputs(topics.NIGHTLY) if n["id"] not in before[topics.NIGHTLY]
    ]
    assert nights and all(night["late"] for night in nights), "nights are not marked late"
    alerts = [a for key, a in expected[topics.ALERTS].items() if key not in before[topics.ALERTS]]
    opened, resolved = (
        {alert["alert_id"] for alert in alerts if alert["status"] == status}
        for status in ("opened", "resolved")
    )
    paged = [page["alert_id"] for page in stage.receivers[0].pages()]
    assert opened & resolved and not opened & resolved & set(paged), "what was over has paged"
    assert max(map(paged.count, opened - resolved)) == 1, "what is still true must page once"
