"""That what spares a long file's rows some work changes nothing that is read."""

import json
import random
from datetime import datetime, timedelta

import pytest

from glycostream.formats.files import ReadOptions, Summary, read_files
from glycostream.formats.files.dates import _split_clock, split_clock
from glycostream.formats.files.reading import read_parts


@pytest.mark.parametrize(
    ("zone", "start", "rejected"),
    [
        ("Europe/London", "2024-10-26T22:00:00.250000", 0),  # Summer time ends.
        ("UTC", "2099-12-31T22:00:00", 36),  # The last year that an event may have.
        ("Africa/Monrovia", "1972-01-06T22:00:00", 33),  # Until then its offset had seconds.
    ],
)
def test_a_repeated_value_gives_the_row_that_validating_it_would(tmp_path, zone, start, rejected):
    times = [datetime.fromisoformat(start) + timedelta(minutes=5 * n) for n in range(60)]
    path = tmp_path / "readings.csv"
    lines = [f"{at},{('100', 'LOW', '5')[n % 3]}" for n, at in enumerate(times)]
    path.write_text("\n".join(["time,glucose (mg/dL)", *lines]))
    options, quick, full = ReadOptions('a "at": b', zone), Summary(), Summary()
    rows = list(read_files([path], options, quick))
    assert rows == [row for _, part in read_parts([path], options, full, None) for row, _ in part]
    assert list(quick.lines()) == list(full.lines())
    assert sum(row.problem is not None for row in rows) == rejected


def test_a_date_and_a_clock_read_apart_are_those_of_the_whole_cell():
    days = ["03/04/2025", "2025-03-04", "3.4.25", "", "12", "4-", "4 Mar 2025", "10h30"]
    pieces = ["9:05", "21:05:30", ".5", " PM", "am", " +01:00", "Z", " ", "-", "２", "uhr", "61:"]
    chance = random.Random(1)
    for _ in range(5000):
        cell = f"{chance.choice(days)} {''.join(chance.choices(pieces, k=chance.randint(1, 3)))}"
        assert repr(split_clock(cell)) == repr(_split_clock(cell))


def test_a_carelink_reading_keeps_the_other_events_of_its_row(tmp_path):
    path = tmp_path / "carelink.csv"
    path.write_text(
        "Index,Date,Time,Bolus Volume Delivered (U),BWZ Carb Input (grams),Sensor Glucose (mg/dL)\n"
        "1,2025/03/04,08:00:00,,,100\n2,2025/03/04,08:05:00,4,,100\n3,2025/03/04,08:10:00,,40,100\n"
    )
    types = [json.loads(row.payload)["type"] for row in read_files([path], ReadOptions("a", "UTC"))]
    assert types == ["admission", "glucose", "glucose", "bolus", "glucose", "meal"]
