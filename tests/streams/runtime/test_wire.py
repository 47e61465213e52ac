"""Our encoding of two requests, held to aiokafka's."""

import random
from io import BytesIO

import pytest
from aiokafka.protocol.fetch import FetchRequest, FetchResponse_v11
from aiokafka.protocol.produce import ProduceRequest, ProduceResponse_v7

from glycostream_streams.runtime.wire import Fetch, Produce

NEW = {0: (3, 12), 1: (4, 17)}
OLD = {0: (0, 5), 1: (0, 8)}


def by_topic(seed, row):
    rng = random.Random(seed)
    names = ["", "site.patient.timeline", "zoë"][: rng.randrange(4)]
    return [(name, [row(rng) for _ in range(rng.randrange(5))]) for name in names]


def frame(request):
    return request.build_request_header(2**31 - 1, "client").encode() + request.encode()


def read(request, answer):
    data = BytesIO((77).to_bytes(4) + answer.encode())
    assert request.parse_response_header(data).correlation_id == 77
    return request.RESPONSE_TYPE.decode(data)


@pytest.mark.parametrize("versions", [NEW, OLD])
def test_requests_are_the_same_bytes(versions):
    for seed in range(40):
        offsets = by_topic(seed, lambda r: (r.getrandbits(9), r.getrandbits(62), r.getrandbits(30)))
        ours, theirs = Fetch(500, 1, 2**24, 1, offsets), FetchRequest(500, 1, 2**24, 1, offsets)
        expected = theirs.prepare(versions)
        assert frame(ours.prepare(versions)) == frame(expected)

        ours.session = (5, 6, by_topic(seed, lambda r: r.getrandbits(9)))
        expected.session_id, expected.session_epoch, expected.forgotten_topics_data = ours.session
        assert frame(ours.prepare(versions)) == frame(expected)

        batches = by_topic(seed, lambda r: (r.getrandbits(9), r.randbytes(r.randrange(99))))
        expected = ProduceRequest(None, -1, 15_000, batches).prepare(versions)
        assert frame(Produce(15_000, batches).prepare(versions)) == frame(expected)


def test_answers_are_read_the_same():
    def produced(r):
        return (r.getrandbits(9), r.randrange(-1, 99), *(r.getrandbits(62) for _ in range(3)))

    def fetched(r):
        aborted = r.choice([None, [], [(1, 2), (2**40, 4)]])
        return (*produced(r), aborted, -1, r.choice([None, b"", r.randbytes(70)]))

    for seed in range(40):
        topics = by_topic(seed, fetched)
        answer = read(Fetch(0, 0, 0, 0, []).prepare(NEW), FetchResponse_v11(1, 2, 3, topics))
        assert answer.topics == topics
        assert (answer.throttle_time_ms, answer.error_code, answer.session_id) == (1, 2, 3)

        topics = by_topic(seed, produced)
        assert read(Produce(0, []).prepare(NEW), ProduceResponse_v7(topics, 0)).topics == topics
