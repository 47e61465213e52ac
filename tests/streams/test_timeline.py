from pathlib import Path

import pytest

from glycostream_streams import timeline
from glycostream_streams.timeline import Entry, Record, UnreadableRecord

FROZEN = Path(__file__).parents[1] / "fixtures/formats/timeline-v1.hex"
AT_MS = 1_740_981_600_000
RECORD = Record(
    [
        Entry("glucose", "p1", AT_MS, AT_MS + 900, "g1", 63.5, None, 0, 41),
        Entry("bolus", "p2", AT_MS, AT_MS + 950, None, None, {"units": 4.5}, 1, 7),
    ],
    clock_ms=AT_MS + 1000,
    wall_ms=AT_MS + 900,
    outage_end_ms=AT_MS - 5000,
)


def test_the_first_released_format_opens_whole():
    assert timeline.decode(bytes.fromhex(FROZEN.read_text())) == RECORD


def test_what_is_written_reads_back():
    assert timeline.decode(timeline.encode(RECORD)) == RECORD


@pytest.mark.parametrize(
    ("data", "cause"),
    [(b"", "empty"), (b"\x02\x90", "format 02"), (timeline.encode(RECORD)[:-9], "damaged")],
)
def test_an_unreadable_record_says_why(data, cause):
    with pytest.raises(UnreadableRecord, match=cause):
        timeline.decode(data)


def test_a_patient_keeps_their_partition_from_release_to_release():
    # CRC-32's published check value.
    assert timeline.partition_for("123456789", 1000) == 0xCBF43926 % 1000
