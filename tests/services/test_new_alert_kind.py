"""A row that is added to the table of kinds reaches every way out, with no other change."""

import pytest

from glycostream.database import queries
from glycostream.database.queries import PatientState
from glycostream.database.schema import migrate
from glycostream.tools.grafana import clinical
from glycostream.ward import wording
from glycostream_schemas.alert_kinds import KINDS
from tests.support.dashboards import Viewer
from tests.support.paging import Timeline, config_with, opened
from tests.support.recording import admission, alert, ask, reading, recording

__all__ = ["recording"]

LISTING_KINDS = [
    {"kinds": ["urgent_low", "no_data"], "to": ["doctor"]},
    {"wards": ["ICU"], "kinds": ["low"], "to": ["icu"]},
    {"kinds": ["low", "predicted_low"], "to": ["nurses"]},
    {"kinds": ["high", "sensor_fault"], "to": ["list"]},
]


@pytest.fixture(autouse=True)
def _ketones(monkeypatch):
    own = {"label": "Ketones", "sign": "K", "urgency": 4, "snoozes_min": (45,)}
    monkeypatch.setitem(KINDS, "ketones", KINDS["high"]._replace(default_route="low", **own))


def as_ketones(record):
    return record.model_copy(update={"kind": "ketones"})


def test_a_pager_file_that_lists_the_older_kinds_routes_it_as_its_default():
    config = config_with(LISTING_KINDS)
    routes = [config.route_for(ward, "ketones", "warning").to for ward in ("ICU", "4B")]
    assert routes == [["icu"], ["nurses"]]
    assert Timeline(config).publish(opened("low")) == [("nurses", "opened", "1")]


def test_a_route_that_names_it_comes_before_its_default():
    config = config_with(LISTING_KINDS)
    config.routes[-1].kinds.append("ketones")
    assert config.route_for("ICU", "ketones", "warning").to == ["list"]


def test_without_a_default_such_a_file_is_refused(monkeypatch):
    monkeypatch.setitem(KINDS, "ketones", KINDS["ketones"]._replace(default_route=None))
    with pytest.raises(ValueError, match="no route takes a warning ketones"):
        config_with(LISTING_KINDS)


def test_the_views_the_ward_page_and_the_dashboard_rank_and_label_it(recording):
    recording.connection.execute("DELETE FROM glycostream.alert_kinds WHERE kind = 'ketones'")
    migrate(recording.url)  # As the next release's recorder does, with no migration to apply.
    recording.write(admission(), reading(120))
    calm = ask(recording.url, queries.patient_state, "p1")
    recording.write(alert("high"))
    recording.connection.execute("UPDATE glycostream.alerts SET kind = 'ketones'")

    [row] = recording.rows("SELECT * FROM ward.beds")
    bed = PatientState(**dict(calm) | row | {"alerts": [as_ketones(alert("high"))]})
    assert (bed.urgency, wording.headline(bed)) == (4, ("K", "Ketones", "high"))
    assert wording.snoozes_min(bed.alerts[0]) == (45,)
    with Viewer(recording) as viewer:
        assert viewer.panel("Beds")[0]["State"] == "Ketones"
    [colours] = clinical.states("Beds", "beds", "true", 1)["fieldConfig"]["defaults"]["mappings"]
    assert "Ketones" in colours["options"]
