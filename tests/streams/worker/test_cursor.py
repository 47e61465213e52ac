from collections import deque

import pytest

from glycostream_streams import timeline
from glycostream_streams.engine import Engine
from glycostream_streams.runtime.errors import Refusal
from glycostream_streams.settings import SiteSettings
from glycostream_streams.store.position import TimelinePosition
from glycostream_streams.timeline import Entry, Record
from glycostream_streams.worker.cursor import RawRecord, TimelineCursor
from tests.support.pipeline import NO_MODELS


@pytest.fixture
def cursor():
    return TimelineCursor(Engine(SiteSettings(), NO_MODELS), TimelinePosition("id", 1), 0)


def entry(received_ms, origin=-1, offset=-1):
    return Entry("glucose", "ann", received_ms, received_ms, None, 100.0, None, origin, offset)


def stored(*records):
    return deque(RawRecord(offset, timeline.encode(each)) for offset, each in enumerate(records))


def test_what_a_restarted_intake_routes_again_is_taken_once(cursor):
    first = [entry(1, origin=7, offset=0), entry(2, origin=7, offset=1)]
    more = [entry(3, origin=7, offset=2), entry(4, origin=8, offset=0)]
    step = cursor.next_step(stored(Record(first), Record(first + more)))
    assert step.entries == first + more
    assert (cursor.position().offset, cursor.position().seen) == (2, {7: 2, 8: 0})


@pytest.mark.parametrize("second", [Record([entry(-5)]), Record([], outage_end_ms=9)])
def test_nothing_moves_across_a_tick_that_the_engine_would_apply_after_it(cursor, second):
    records = stored(Record([], clock_ms=0), second)
    assert cursor.next_step(records).has_tick
    assert len(records) == 1


def test_a_step_ends_at_a_gap(cursor):
    records = stored(Record([entry(1)]), Record([entry(2)]), Record([entry(3)]))
    del records[1]
    assert cursor.next_step(records).entries == [entry(1)]
    assert cursor.offset == 1


def test_a_record_from_a_later_release_is_refused_and_not_skipped(cursor):
    with pytest.raises(Refusal, match="the timeline has format 2"):
        cursor.next_step(deque([RawRecord(0, b"\x02")]))
    assert cursor.offset == 0
