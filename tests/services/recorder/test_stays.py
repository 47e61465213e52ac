"""The recorder's stays, against the engine's rules for them."""

from itertools import permutations

import pytest

from glycostream.database import queries
from glycostream_streams import timeline
from tests.support.recording import NOW, admission, ago, ask, entry

STATUS = "SELECT DISTINCT status, ward, bed, low_mg_dl FROM ward.patients"


def in_every_order(recording, events):
    for number, order in enumerate(permutations(events)):
        for step, (kind, minutes_ago, fields) in enumerate(order):
            recording.write(entry(kind, ago(minutes_ago), f"p{number}", ago(9 - step), **fields))
    return [tuple(row.values()) for row in recording.rows(STATUS)]


def admitted(minutes_ago, **fields):
    return "admission", minutes_ago, {"timezone": "UTC", **fields}


@pytest.mark.parametrize(
    ("events", "expected"),
    [
        (
            [admitted(90, ward="East", bed="1"), ("discharge", 60, {}), admitted(30, ward="West")],
            ("admitted", "West", None, 70),
        ),
        (
            [
                admitted(90, stay_id="old"),
                admitted(60, stay_id="new", bed="2"),
                ("discharge", 30, {"stay_id": "old"}),
            ],
            ("admitted", None, "2", 70),
        ),
        (
            [
                admitted(90, bed="1"),
                ("discharge", 60, {"event_id": "d"}),
                ("retraction", 30, {"retracts": "d"}),
            ],
            ("admitted", None, "1", 70),
        ),
        (
            [admitted(90, ward="East", bed="1", thresholds={"low": 80}), admitted(30, bed="2")],
            ("admitted", "East", "2", 80),
        ),
        ([admitted(90, bed="1"), ("discharge", 60, {})], ("discharged", None, "1", 70)),
    ],
)
def test_the_order_of_arrival_changes_nothing(recording, events, expected):
    assert in_every_order(recording, events) == [expected]


def test_a_retraction_that_overtakes_its_discharge_holds_within_one_batch(recording):
    recording.write(
        admission(), entry("retraction", ago(5), retracts="d"), entry("discharge", event_id="d")
    )
    assert recording.column("SELECT status FROM ward.patients") == ["admitted"]


def test_a_retraction_alone_creates_no_patient(recording):
    recording.write(entry("retraction", retracts="x"))
    assert recording.rows("SELECT FROM ward.patients") == []


def test_a_damaged_admission_does_not_spoil_the_stay_log(recording):
    at_ms = timeline.epoch_ms(NOW)
    damaged = timeline.Entry("admission", "p1", at_ms, at_ms, detail={"thresholds": 5})
    recording.write(admission(bed="1"), damaged, admission(NOW, bed="2"))
    assert recording.column("SELECT bed FROM ward.beds") == ["2"]


def test_wards_are_compared_without_case_or_surrounding_space(recording):
    wards = {"p1": "Süd", "p2": " SÜD\u00a0", "p3": "West", "p4": " "}
    recording.write(*(admission(patient_id=each, ward=ward) for each, ward in wards.items()))
    assert len(ask(recording.url, queries.wards)) == 2
    assert [bed.patient_id for bed in ask(recording.url, queries.beds, "süd ")] == [
        "p4",
        "p1",
        "p2",
    ]
