"""A kind of dose that a reader does not know is rejected with its cause, and never guessed."""

import json

import pytest

CLARITY = (
    "Timestamp (YYYY-MM-DDThh:mm:ss),Event Type,Event Subtype,Glucose Value (mg/dL),"
    "Insulin Value (u)"
)


def test_clarity_names_an_insulin_word_that_it_does_not_know(table):
    words = ("Fast-Acting", "Long-Acting", "Basale")
    found = table(CLARITY, *(f"2025-03-01T10:0{i}:00,Insulin,{w},,24" for i, w in enumerate(words)))
    assert found.brief == [("10:00", "bolus", 24), ("10:01", "long_acting", 24)]
    assert found.problems == ["insulin of a kind that is not known: 'basale'"]


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"type": "basal", "deliveryType": "other", "rate": 1}, "deliveryType"),
        (
            {
                "type": "insulin",
                "dose": {"total": 9},
                "formulation": {"simple": {"actingType": "x"}},
            },
            "actingType",
        ),
    ],
)
def test_tidepool_rejects_a_kind_that_it_does_not_know(table, fields, cause):
    time = {"time": "2025-03-01T10:00:00Z"}
    found = table(
        json.dumps([time | {"type": "cbg", "value": 99, "units": "mg/dL"}, time | fields])
    )
    assert [row[1] for row in found.brief] == ["glucose"]
    assert cause in found.problems[0]
