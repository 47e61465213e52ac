"""Topics and the publisher, on Apache Kafka."""

import asyncio

import pytest

from glycostream_schemas import topics
from glycostream_streams import timeline
from glycostream_streams.runtime.errors import Refusal
from glycostream_streams.runtime.health import Health
from glycostream_streams.runtime.publisher import DELAYED, Publisher, acknowledged
from glycostream_streams.runtime.topics import ensure_topics
from tests.support.pipeline import Site
from tests.support.servers import wait_for


@pytest.fixture
def site(kafka, prefix, tmp_path):
    with Site(kafka, "", prefix, tmp_path, partitions=1) as site:
        yield site


def test_more_timeline_partitions_are_refused_because_patients_would_move(site):
    with site.admin() as admin:
        admin.create_partitions({site.settings.topic(timeline.TOPIC): 2})
    with pytest.raises(Refusal, match="patients would lose their state"):
        wait_for(lambda: ensure_topics(site.settings).partitions == 2)


def test_refused_sends_are_kept_in_order_reported_and_marked_as_delayed(site):
    values = [b"%06d" % number * 100 for number in range(2000)]

    async def main():
        health = Health()
        publisher = Publisher(site.settings, health, delayed_after_s=0.2)
        sent = publisher.send(topics.ALERTS, 0, [(None, value, ()) for value in values])
        await acknowledged([publisher.send(topics.NIGHTLY, 0, [(None, b"other topic", ())])])
        while "retrying after" not in "".join(health.why_not_ready()):
            assert not sent.done()
            await asyncio.sleep(0.05)
        await asyncio.to_thread(site.refuse_sends, topics.ALERTS, False)
        await acknowledged([sent])
        assert "alerts" not in "".join(health.why_not_ready())
        await publisher.close()

    site.refuse_sends(topics.ALERTS)
    asyncio.run(main())
    records = site.records(topics.ALERTS)
    assert list(dict.fromkeys(record.value for record in records)) == values
    assert {tuple(record.headers) for record in records} == {DELAYED}
