"""The demo's ward, through the engine that the demo runs."""

from datetime import timedelta

import pytest

from glycostream.tools.demo.feeding import UNTIL_EVENING, UNTIL_MORNING, simulated_rows
from glycostream.tools.demo.view import describe
from glycostream.tools.demo.ward_outputs import WardOutputs
from glycostream_schemas import parse_event
from glycostream_streams import replay
from glycostream_streams.engine import Engine
from glycostream_streams.settings import SiteSettings
from glycostream_streams.timeline import entry_for
from tests.support.bedside import NO_MODELS, Published


@pytest.mark.parametrize("zone", ["UTC", "America/Los_Angeles"])
def test_a_missed_meal_and_a_wrong_dose_are_warned_of_before_glucose_falls(zone):
    events = [parse_event(row.payload) for row in simulated_rows(zone, UNTIL_MORNING)]
    alerts = Published(replay.run(map(entry_for, events), Engine(SiteSettings(), NO_MODELS))).alerts
    warnings = [each for each in alerts if (each.kind, each.status) == ("insulin_risk", "opened")]
    assert [(each.bed, each.cause) for each in warnings] == [
        ("1", "no_food"),
        ("8", "unusual_dose"),
    ]
    for warning in warnings:
        assert warning.at > events[0].at + UNTIL_EVENING  # Where the live show begins.
        assert warning.message in describe(WardOutputs(warning.at.tzinfo), warning).plain
        assert warning.mg_dl > 120 and warning.trend_mg_dl_min > -1.5
        low = next(
            each
            for each in alerts
            if each.bed == warning.bed and each.kind.endswith("low") and each.at > warning.at
        )
        assert timedelta(minutes=30) <= low.at - warning.at < timedelta(hours=2)
