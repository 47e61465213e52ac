import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from glycostream_streams.engine.decimals import Template

TEMPLATE = Template('{"a":%,"b":[%,%]}', [1, 3, 4])
NUMBERS = st.floats(-999_999_936, 999_999_936, width=32) | st.floats(-1, 1, width=32)


@settings(derandomize=True, deadline=None, database=None)
@given(st.lists(st.tuples(NUMBERS, NUMBERS, NUMBERS), max_size=4))
def test_it_writes_what_the_json_module_writes(rows):
    expected = [
        {"a": round(a, 1) + 0.0, "b": [round(b, 3) + 0.0, round(c, 4) + 0.0]} for a, b, c in rows
    ]
    written = TEMPLATE.fill(np.array(rows, np.float32)).decode().splitlines()
    assert written == [json.dumps(each, separators=(",", ":")) for each in expected]


def test_a_row_that_cannot_be_written_is_empty_and_spoils_no_other():
    rows = np.array([[1, np.nan, 1], [1, 2, 3], [1, 1, -np.inf], [1e30, 1, 1]], np.float32)
    assert TEMPLATE.fill(rows).splitlines() == [b"", b'{"a":1.0,"b":[2.0,3.0]}', b"", b""]


def test_text_keeps_to_its_row_past_one_that_cannot_be_written():
    template, rows = Template("$:%:$", [1]), np.array([[1], [np.nan], [3]], np.float32)
    written = template.fill(rows, b"a\nb\n%$\n", b"\nlong\nz\n", instead=b"null")
    assert written == b"a:1.0:\nnull\n%$:3.0:z\n"
    with pytest.raises(ValueError, match="a line for each row"):
        template.fill(rows, b"a\nb\n", b"x\ny\nz\n")
