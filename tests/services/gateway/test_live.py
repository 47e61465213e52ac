"""Uploads go through the real gateway, intake, worker and recorder."""

from functools import partial

from tests.support import uploads as shaped
from tests.support.gateway import RunningGateway, ago, reading
from tests.support.pipeline import Site, metric
from tests.support.servers import wait_for


def test_each_kind_of_upload_raises_an_alert_that_is_read_acknowledged_and_ended(
    kafka, redis_url, database_url, prefix, tmp_path
):
    with (
        Site(kafka, redis_url, prefix, tmp_path, 1, database_url=database_url) as site,
        RunningGateway(site) as gateway,
    ):
        services = [gateway.service, *map(site.start, ("intake", "worker", "recorder"))]
        for service in services:
            service.wait_ready()
        ehr, then, now = gateway.client(), ago(5), ago()
        ehr.post("/v1/patients/own/admission", json={"timezone": "UTC", "ward": "4B"})
        for _ in range(2):
            ehr.post("/v1/events", json=[reading("own", 90, then), reading("own", 45, now)])
            lows = [shaped.observation("fhir", 2.5, now, "mmol/L")]
            ehr.post("/fhir/$submit-cgm-bundle", json=shaped.bundle(*lows))
            gateway.uploader("loop").post("/api/v1/entries", json=[shaped.loop_entry(45, now)])
            gateway.uploader("xdrip").post("/api/v1/entries", json=[shaped.xdrip_entry(39, now)])
            aaps = gateway.client("write", patient_id="aaps")
            aaps.post("/api/v3/entries", json=shaped.aaps_entry(45, now))

        def alerts():
            states = ehr.get("/v1/patients").json()["patients"]
            return {
                state["patient_id"]: alert["status"]
                for state in states
                for alert in state["alerts"]
                if alert["kind"] == "urgent_low"
            }

        opened = dict.fromkeys(("own", "fhir", "loop", "xdrip", "aaps"), "opened")
        wait_for(lambda: alerts() == opened, what="an urgent low from each upload")
        wait_for(lambda: ehr.get("/v1/patients/own/forecast").json().get("mg_dl") == 45)
        assert ehr.get("/v1/patients/own").json()["ward"] == "4B"

        fed = {"patient_id": "fed", "at": then.isoformat()}
        treatment = [
            fed | {"type": "nutrition", "state": "tube", "carbs_g_per_hour": 9},
            fed | {"type": "bolus", "units": 14, "insulin_type": "nph"},
            fed | {"type": "medication", "drug_class": "sulfonylurea"},
            fed | {"type": "nutrition", "state": "fasting", "at": now.isoformat()},
        ]
        ehr.post("/v1/events", json=treatment)
        wait_for(lambda: ehr.get("/v1/patients/fed").json().get("alerts"), what="insulin_risk")
        [risk] = ehr.get("/v1/patients/fed").json()["alerts"]
        assert risk["cause"] == "feed_stopped" and "Sulfonylurea given" in risk["message"]

        ehr.post("/v1/patients/own/acknowledge", json={"alert_kind": "urgent_low", "by": "N"})
        ehr.post("/v1/patients/loop/discharge")
        left = {name: status for name, status in opened.items() if name != "loop"}
        wait_for(lambda: alerts() == left | {"own": "acknowledged"})
        lows = [alert for alert in site.outputs("alerts") if alert["kind"] == "urgent_low"]
        assert len({alert["alert_id"] for alert in lows}) == len(opened)
        assert site.outputs("events.rejected") == []

        ehr.post("/v1/events", json=reading("ahead", 45, ago(-60)))
        ehr.post("/v1/events", json=reading("loop", 60, sensor_id="another"))
        for cause in ("wrong_clock", "discharged"):
            wait_for(partial(metric, services[2], "worker_uncovered_readings_total", cause=cause))
        assert [each["origin"][:7] for each in site.outputs("events.rejected")] == ["gateway"]
        assert metric(services[1], "intake_rejections_total") == 0
