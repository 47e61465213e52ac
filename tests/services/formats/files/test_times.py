from datetime import UTC, datetime, timedelta
from itertools import pairwise
from zoneinfo import ZoneInfo

import pytest

from glycostream.formats.files import ReadError

HEADER = "time;glucose mg/dL"
DST_ENDS = {
    "Europe/Berlin": datetime(2025, 10, 26, 1, tzinfo=UTC),
    "Europe/London": datetime(2025, 10, 26, 1, tzinfo=UTC),
    "America/Chicago": datetime(2025, 11, 2, 7, tzinfo=UTC),
    "Australia/Sydney": datetime(2025, 4, 5, 16, tzinfo=UTC),
}


def rows(*times):
    return [HEADER, *(f"{at};100" for at in times)]


def through_the_change(zone, step_min):
    minutes = range(-120, 121, step_min)
    instants = [DST_ENDS[zone] + timedelta(minutes=minute) for minute in minutes]
    clocks = [at.astimezone(ZoneInfo(zone)) for at in instants]
    return instants, [f"{at:%Y-%m-%d %H:%M};{100 + i}" for i, at in enumerate(clocks)]


@pytest.mark.parametrize(
    "cell",
    [
        "2025-03-14T23:45:00",
        "2025-03-14t22:45:00z",
        "2025-03-14 17:45:00 -0500",
        "2025-03-14 23:45 CET",
        "20250314T2345",
        "202503142345",
        "14.03.2025 23.45",
        "14.03.2025, 23:45 Uhr",
        "14/03/2025 23h45",
        "14-Mar-25 23:45",
        "14 mars 2025 23:45",
        "14. März 2025 23:45",
        "Friday, March 14th, 2025 at 11:45 p.m.",
        "3/14/25 11:45PM",
        "23:45 14/03/2025",
        "2025年3月14日 23:45",
        "45730.98958333",
        "1741992300",
    ],
    ids=ascii,
)
def test_spellings(table, cell):
    assert table(*rows(cell)).of("at") == ["2025-03-14T23:45:00+01:00"]


def test_noon_and_midnight_on_a_12_hour_clock(table):
    found = table(*rows("3/14/2025 12:05 AM", "3/14/2025 12:05 PM"))
    assert [at[11:16] for at in found.of("at")] == ["00:05", "12:05"]


def test_a_spreadsheet_writes_midnight_as_the_bare_date(table):
    found = table(*rows(*(f"14/03/2025 23:{m}" for m in (40, 45, 50, 55)), "15/03/2025"))
    assert found.of("at")[-1] == "2025-03-15T00:00:00+01:00"


def test_day_or_month_first_is_asked_where_nothing_shows_it(table):
    lines = rows("03/04/2025 10:00", "03/04/2025 10:05")
    with pytest.raises(
        ReadError, match=r"'03/04/2025 10:00'.*--date-order dmy or --date-order mdy"
    ):
        table(*lines)
    assert table(*lines, date_order="dmy").of("at")[0].startswith("2025-04-03")
    assert table(*lines, date_order="month-first").of("at")[0].startswith("2025-03-04")


@pytest.mark.parametrize(("next_day", "first"), [("04/04", "04-03"), ("03/05", "03-04")])
def test_a_night_of_readings_shows_the_order(table, next_day, first):
    found = table(*rows("03/04/2025 23:55", f"{next_day}/2025 00:00"))
    assert found.of("at")[0][5:10] == first
    assert "as only then do the days follow each other" in found.said


def test_the_flag_gives_way_to_dates_that_rule_it_out(table):
    found = table(*rows("12/04/2025 10:00", "13/04/2025 10:00"), date_order="mdy")
    assert [at[:10] for at in found.of("at")] == ["2025-04-12", "2025-04-13"]
    assert "--date-order is not applied" in found.said


def test_one_mistyped_date_does_not_turn_the_others_around(table):
    times = [datetime(2025, 4, 3, 20) + timedelta(minutes=5 * step) for step in range(100)]
    found = table(*rows(*(f"{at:%d/%m/%Y %H:%M}" for at in times), "04/14/2025 10:00"))
    assert {at[:7] for at in found.of("at")} == {"2025-04"}
    assert found.counts == (100, 0, 1)


def test_local_times_need_a_zone_and_times_with_an_offset_do_not(table):
    with pytest.raises(ReadError, match=r"no time zone.*--timezone"):
        table(*rows("2025-03-14 23:45"), timezone=None)
    with pytest.raises(ReadError, match=r"--timezone 'CEST': unknown time zone"):
        table(*rows("2025-03-14 23:45"), timezone="CEST")
    written = "2025-03-14T23:45:00+05:30"
    assert table(*rows(written), timezone=None).of("at") == [written]


@pytest.mark.parametrize("order", [list, reversed, sorted])
@pytest.mark.parametrize("step_min", [1, 5, 15])
@pytest.mark.parametrize("zone", DST_ENDS)
def test_the_repeated_hour_is_resolved_from_row_order(table, zone, step_min, order):
    instants, lines = through_the_change(zone, step_min)
    found = table(HEADER, *order(lines), timezone=zone)
    assert [datetime.fromisoformat(at) for at in found.of("at")] == instants
    assert found.of("value") == sorted(found.of("value"))


@pytest.mark.parametrize("zone", DST_ENDS)
def test_without_a_zone_the_repeated_hour_keeps_both_passes_and_the_clock(table, zone):
    _, lines = through_the_change(zone, 5)
    found = table(HEADER, *lines, timezone=None, needs_zone=False)
    assert [at[11:16] for at in found.of("at")] == [line[11:16] for line in lines]
    instants = [datetime.fromisoformat(at) for at in found.of("at")]
    assert {after - before for before, after in pairwise(instants)} == {timedelta(minutes=5)}


def test_a_file_that_doubles_every_row_has_no_second_pass(table):
    _, lines = through_the_change("Europe/Berlin", 15)
    once = [*lines[:8], *lines[12:]]
    found = table(HEADER, *(line for line in once for _ in range(2)))
    assert found.counts == (len(once), len(once), 0)
