"""Two sensors in one file keep two traces, and one sensor keeps one, whatever names it."""

import json
from collections import defaultdict
from datetime import UTC, datetime, timedelta

import pytest

from tests.support.files import SAMPLES, read
from tests.support.uploads import iso, loop_entry

START = datetime(2025, 3, 1, 20, tzinfo=UTC)


def nightscout(rows):
    return [json.dumps([loop_entry(value, at, device=device) for device, at, value in rows])]


def tidepool(rows):
    common = {"type": "cbg", "units": "mg/dL"}
    return [
        json.dumps([common | {"deviceId": d, "time": iso(at), "value": v} for d, at, v in rows])
    ]


def plain(rows):
    return ["time,sensor id,glucose (mg/dL)", *(f"{iso(at)},{d},{v}" for d, at, v in rows)]


def readings(device, first_minute, values, every=5):
    return [
        (device, START + timedelta(minutes=first_minute + every * step), value)
        for step, value in enumerate(values)
    ]


def traces(found):
    """The values under each name that the engine would see."""
    by_name = defaultdict(list)
    for event in found.events:
        if event["type"] == "glucose":
            by_name[event.get("sensor_id") or event.get("source")].append(event["value"])
    return sorted(by_name.values())


@pytest.fixture(params=[nightscout, tidepool, plain])
def read_rows(request, table):
    return lambda *rows: table(*request.param(rows))


@pytest.mark.parametrize("offset_min", [0, 2])
def test_a_low_sensor_beside_a_normal_one(read_rows, offset_min):
    found = read_rows(
        *readings("Jane's arm", 0, [98, 99, 97]), *readings("b", offset_min, [48, 47])
    )
    assert traces(found) == [[48, 47], [98, 99, 97]]
    assert "2 sensors" in found.said
    assert "Jane" not in json.dumps(found.events)


def test_sensors_that_agree_until_one_goes_low(read_rows):
    both = [100, 101, 102, 103, 104, 105]
    found = read_rows(*readings("a", 0, [*both, 104, 103]), *readings("b", 0, [*both, 60, 50]))
    assert [trace[-1] for trace in traces(found)] == [50, 103]


@pytest.mark.parametrize(
    "rows",
    [
        [*readings("cloud", 0, [90, 80, 72]), *readings("phone", 0.2, [90, 81, 72])],
        [*readings("app 1.0", 0, [90, 80]), *readings("app 1.1", 10, [140, 150])],
        [*readings("a", 0, [90, 94, 98], every=10), *readings("b", 5, [93, 95], every=10)],
    ],
    ids=["two uploaders", "a new name", "names that alternate"],
)
def test_one_sensor_stays_one_trace(read_rows, rows):
    assert len(traces(read_rows(*rows))) == 1


def test_a_second_uploader_joins_its_own_sensor(read_rows):
    rows = [*readings("a", 0, [98, 99]), *readings("b", 1, [48, 47]), *readings("c", 1.2, [48, 47])]
    assert traces(read_rows(*rows)) == [[48, 48, 47, 47], [98, 99]]


@pytest.mark.parametrize(("values", "kept"), [((98, 48), 48), ((48, 98), 48), ((72, 68), 72)])
def test_without_a_sensors_name_a_low_is_not_dropped_as_a_repeat(table, values, kept):
    found = table("time,glucose (mg/dL)", *(f"{iso(START)},{value}" for value in values))
    assert (found.of("value"), found.counts) == ([kept], (1, 1, 0))


def test_a_sensors_id_does_not_depend_on_how_its_label_is_saved(table):
    def ids(label):
        return table(*plain([*readings(label, 0, [98]), *readings("b", 0, [48])])).of("sensor_id")

    assert ids("Zo\u00eb") == ids("zoe\u0308.")


def test_scans_and_history_are_one_trace():
    assert len(traces(read(SAMPLES / "libreview.csv"))) == 1


def test_a_number_over_600_is_a_sensor_error(read_rows):
    found = read_rows(*readings("a", 0, [45, 600, 777, 9999]))
    assert (found.of("value"), found.of("code", "sensor_error")) == ([45, 600], ["777", "9999"])
    assert found.problems == []


def test_mmol_stays_mmol_so_that_a_limit_holds_in_it(table):
    record = {"type": "cbg", "time": iso(START), "value": 13.9, "units": "mmol/L"}
    for lines in (["time,glucose (mmol/L)", f"{iso(START)},13.9"], [json.dumps([record])]):
        assert [row[2:] for row in table(*lines).brief] == [(13.9, "mmol/L")]
