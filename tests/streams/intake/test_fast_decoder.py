import json

from hypothesis import given, settings
from hypothesis import strategies as st

from glycostream_schemas import parse_event
from glycostream_streams.intake.fast_decoder import plain_entry
from glycostream_streams.timeline import Record, encode, entry_for

RECEIVED_MS = 1_740_859_200_000
COMMON = {"patient_id": "bed 7 é", "at": "2025-03-01T20:59:30.1239+01:00", "event_id": "a"}
PLAIN = [
    COMMON | {"type": "glucose", "value": 100, "unit": "mg/dL", "schema_version": 1},
    COMMON | {"type": "glucose", "value": 5.5, "unit": "mmol/L", "source": "sensor"},
    COMMON | {"type": "glucose", "value": 600, "unit": "mg/dL", "source": "app", "sensor_id": "7"},
    COMMON | {"type": "basal", "units_per_hour": 1},
    COMMON | {"type": "temp_basal", "units_per_hour": 0, "duration_min": 30},
]
ODD = [None, True, [], "", " ", "\xa0", "a\x7f", "a\n", "\ud800", "x" * 257, "LOW", "100", "MG/DL"]
NUMBERS = [-1, -0.0, 0, 0.6, 1, 1.0, 12, 12.5, 34, 56, 601, 4321, 10**30, 1e999, float("nan")]
TIMES = [
    *("2025-03-01T20:09:59Z", "2025-03-01T20:10:00.001Z", "2025-03-01T20:00:00"),
    *("2025-02-29T00:00:00Z", "2024-03-01T24:00:00Z", "2024-06-30T23:59:60Z"),
    *("2025-03-01T19:59:59.9999999Z", "2025-03-01T10:00:00-00:00", "2025-03-01T10:00:00+19:60"),
    *("2025-W09-6T10:00:00Z", "1899-03-01T10:00:00Z", "2025-03-01T10:00:00Z\n"),
]


def check(document):
    payload = json.dumps(document).encode()
    if entry := plain_entry(payload, RECEIVED_MS):
        expected = entry_for(parse_event(payload), RECEIVED_MS)
        assert encode(Record([entry])) == encode(Record([expected]))
    return entry


def test_it_decodes_plainly_written_events():
    assert all(check(document) for document in PLAIN)


def test_it_takes_no_odd_field_that_the_contract_reads_otherwise():
    for document in PLAIN:
        for name in (*document, "source", "sensor_id", "unknown"):
            check({key: value for key, value in document.items() if key != name})
            for value in (*ODD, *NUMBERS, *TIMES):
                check(document | {name: value})


@settings(derandomize=True, max_examples=200, deadline=None, database=None)
@given(
    document=st.sampled_from(PLAIN),
    at=st.from_regex(
        r"20[0-2][0-4]-0[1-9]-[0-3][0-9]T[01][0-9]:[0-5]7:[0-6]9(\.[0-9]{1,7})?(Z|[+-][01][0-9]:[0-5]5)",
        fullmatch=True,
    ),
    number=st.floats(0, 60) | st.integers(0, 1100),
    patient_id=st.text(min_size=1, max_size=3),
)
def test_it_agrees_with_the_contract(document, at, number, patient_id):
    amount = "value" if "value" in document else "units_per_hour"
    check(document | {"at": at, amount: number, "patient_id": patient_id})
