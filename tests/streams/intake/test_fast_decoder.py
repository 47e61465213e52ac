"""The fast decoder gives the contract's own entry, or leaves the payload to the contract."""

import json
import random

from hypothesis import given, settings
from hypothesis import strategies as st

from glycostream_schemas import parse_event
from glycostream_schemas.events import EVENT_CLASSES
from glycostream_streams.intake.fast_decoder import plain_entry
from glycostream_streams.intake.validation import validate
from glycostream_streams.timeline import Record, encode

RECEIVED_MS = 1_740_859_200_000
COMMON = {"patient_id": "bed 7 é", "at": "2025-03-01T20:59:30.1239+01:00", "event_id": "a"}
PLAIN = [
    COMMON | {"type": "glucose", "value": 100, "unit": "mg/dL", "schema_version": 1},
    COMMON | {"type": "glucose", "value": 5.5, "unit": "mmol/L", "source": "sensor"},
    COMMON | {"type": "glucose", "value": 600, "unit": "mg/dL", "source": "app", "sensor_id": "7"},
    COMMON | {"type": "basal", "units_per_hour": 1},
    COMMON | {"type": "temp_basal", "units_per_hour": 0, "duration_min": 30},
    COMMON | {"type": "bolus", "units": 2.5},
    COMMON | {"type": "bolus", "units": 2, "duration_min": 60, "route": "intravenous"},
    COMMON | {"type": "meal", "carbs_g": 40, "duration_min": 20},
    COMMON | {"type": "meal"},
    COMMON | {"type": "suspend"},
    COMMON | {"type": "resume"},
]
ODD = [None, True, [], "", " ", "\xa0", "a\x7f", "a\n", "\ud800", "x" * 257, "LOW", "100", "MG/DL"]
ODD += ["intravenous", "subcutaneous", "lispro", "glucose", "meal", {}]
NUMBERS = [-1, -0.0, 0, 0.6, 1, 1.0, 12, 12.5, 34, 56, 601, 4321, 10**30, 1e999, float("nan")]
NUMBERS += [limit + over for limit in (50, 250, 600, 1000, 1440, 4320) for over in (0, 1e-9)]
TIMES = [
    *("2025-03-01T20:09:59Z", "2025-03-01T20:10:00.001Z", "2025-03-01T20:00:00"),
    *("2025-02-29T00:00:00Z", "2024-03-01T24:00:00Z", "2024-06-30T23:59:60Z"),
    *("2025-03-01T19:59:59.9999999Z", "2025-03-01T10:00:00-00:00", "2025-03-01T10:00:00+19:60"),
    *("2025-W09-6T10:00:00Z", "1899-03-01T10:00:00Z", "2025-03-01T10:00:00Z\n"),
    *("1900-01-01T00:00:00.9999Z", "1969-12-31T23:59:59.0005+01:00", "2100-01-01T00:00:00Z"),
    *("2025-02-01T10:00:00+23:59", "2025-02-01T10:00:00-24:00", "0000-01-01T00:00:00Z"),
]


def check_bytes(payload, received_ms=RECEIVED_MS):
    if entry := plain_entry(payload, received_ms):
        expected = validate(payload, received_ms)
        assert (expected.reason, expected.left_out) == (None, ())
        assert encode(Record([entry])) == encode(Record([expected.entry]))
    return entry


def check(document):
    return check_bytes(json.dumps(document).encode())


def test_it_decodes_plainly_written_events_and_those_that_the_schemas_write():
    for document in PLAIN:
        assert check(document)
        assert check_bytes(parse_event(document).model_dump_json().encode())


def test_it_takes_no_odd_field_that_the_contract_reads_otherwise():
    for document in PLAIN:
        for name in (*EVENT_CLASSES[document["type"]].model_fields, "unknown"):
            check({key: value for key, value in document.items() if key != name})
            for value in (*ODD, *NUMBERS, *TIMES):
                check(document | {name: value})


def test_no_year_is_taken_that_the_contract_refuses():
    payload = json.dumps(PLAIN[0] | {"at": "2100-01-01T00:30:00+01:00"}).encode()
    assert check_bytes(payload, received_ms=5 * RECEIVED_MS) is None


def test_it_agrees_with_the_contract_on_damaged_bytes():
    chance, taken = random.Random(0), 0
    pieces = [bytes([byte]) for byte in b"0123456789" * 4 + b'-+.eE,:"{}\\ \t\x00\x7f\xc3\xffZT']
    pieces += [b"", b"-0", b"\\u0000", b"\\ud83d", b',"units":1', b',"at":1', b',"type":"meal"']
    payloads = [json.dumps(document, ensure_ascii=False).encode() for document in PLAIN]
    for _ in range(30_000):
        payload = bytearray(chance.choice(payloads))
        for _ in range(chance.randint(1, 2)):
            at = chance.randrange(len(payload) + 1)
            payload[at : at + chance.randint(0, 1)] = chance.choice(pieces)
        taken += check_bytes(bytes(payload)) is not None
    assert taken > 2000


@settings(derandomize=True, max_examples=200, deadline=None, database=None)
@given(
    document=st.sampled_from(PLAIN),
    at=st.from_regex(
        r"20[0-2][0-4]-0[1-9]-[0-3][0-9]T[01][0-9]:[0-5]7:[0-6]9(\.[0-9]{1,10})?(Z|[+-][01][0-9]:[0-5]5)",
        fullmatch=True,
    ),
    number=st.floats(0, 60) | st.integers(0, 1100),
    patient_id=st.text(min_size=1, max_size=3),
)
def test_it_agrees_with_the_contract(document, at, number, patient_id):
    amount = next((name for name in ("value", "units", "carbs_g") if name in document), None)
    amount = amount or "units_per_hour"
    check(document | {"at": at, amount: number, "patient_id": patient_id})
