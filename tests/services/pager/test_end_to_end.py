"""From a Kafka producer, through intake, a worker, the pager and Alertmanager, to a webhook."""

import json
from datetime import UTC, datetime, timedelta

import httpx
from kafka import KafkaProducer

from glycostream_schemas import topics
from tests.support.pipeline import Site
from tests.support.receivers import MockReceiver, alertmanager, pager_config
from tests.support.servers import wait_for


def _notified(hook, status, **labels):
    def match():
        alerts = [alert for body in hook.pages() for alert in body["alerts"]]
        found = [a for a in alerts if labels.items() <= a["labels"].items()]
        return next((alert for alert in found if alert["status"] == status), None)

    return wait_for(match, what=f"a {status} notification with {labels}")


def _through_to(hook):
    route = {"receiver": "staff", "group_by": ["alert_id"], "group_wait": "0s"}
    return {
        "route": route | {"group_interval": "200ms"},
        "receivers": [{"name": "staff", "webhook_configs": [{"url": hook.url}]}],
    }


def test_an_urgent_low_is_paged_acknowledged_and_resolved(kafka, redis_url, prefix, tmp_path):
    with (
        MockReceiver() as hook,
        alertmanager(tmp_path, _through_to(hook)) as manager,
        Site(kafka, redis_url, prefix, tmp_path) as site,
    ):
        config = pager_config(
            tmp_path,
            {},
            receivers={"manager": {"type": "alertmanager", "url": manager.url}},
            dead_mans_switch={"to": "manager", "every_s": 1},
        )
        intake, _ = site.start("intake"), site.start("worker")
        pager = site.start("pager", pager_config=config, delayed_after_s=5)
        producer = KafkaProducer(bootstrap_servers=kafka)

        def send(kind, minutes_ago=0, **fields):
            at = datetime.now(UTC) - timedelta(minutes=minutes_ago)
            event = {"type": kind, "patient_id": "mrn-7", "at": at.isoformat(), **fields}
            topic = site.settings.topic(topics.topic_for(kind))
            producer.send(topic, json.dumps(event).encode(), partition=0).get(60)

        _notified(hook, "firing", alertname="heartbeat")
        send("admission", 60, timezone="UTC", ward="4B", bed="12")
        send("glucose", 19, value=48, unit="mg/dL")
        low = _notified(hook, "firing", alertname="urgent_low", severity="critical", ward="4B")
        alert_id = site.wait_for_output(topics.ALERTS, kind="urgent_low")["alert_id"]
        assert low["annotations"]["summary"].startswith("Ward 4B, bed 12: Urgent low")
        assert low["annotations"]["mg_dl"] == "48.0"
        assert low["generatorURL"] == f"http://127.0.0.1/ward/alerts/{alert_id}"

        send("acknowledge", alert_kind="urgent_low", by="night nurse", alert_id=alert_id)
        seen = _notified(hook, "firing", alert_id=alert_id, acknowledged="true", severity="info")
        assert seen["annotations"]["by"] == "night nurse"
        _notified(hook, "resolved", alert_id=alert_id, severity="critical")

        for minutes_ago, value in ((15, 80), (10, 90), (5, 100), (0, 110)):
            send("glucose", minutes_ago, value=value, unit="mg/dL")
        over = _notified(hook, "resolved", alert_id=alert_id, acknowledged="true")
        assert over["annotations"]["resolution"] == "recovered"
        producer.close()

        def active():
            alerts = httpx.get(f"{manager.url}/api/v2/alerts", trust_env=False).json()
            return {alert["labels"]["alert_id"] for alert in alerts}

        assert alert_id not in active()
        wait_for(lambda: "heartbeat" in active())
        intake.pause()
        wait_for(lambda: "heartbeat" not in active(), what="the dead man's switch to lapse")
        assert not any(b"mrn-7" in request.body for request in hook.requests)
        assert pager.stop() == 0
        assert "mrn-7" not in pager.log()
        assert all(json.loads(line)["service"] == "pager" for line in pager.log().splitlines())
