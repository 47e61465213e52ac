"""Topics and the publisher, on Apache Kafka."""

import asyncio

import pytest

from glycostream_schemas import topics
from glycostream_streams import timeline
from glycostream_streams.runtime.errors import Refusal
from glycostream_streams.runtime.health import Health
from glycostream_streams.runtime.publisher import DELAYED, Publisher, acknowledged
from glycostream_streams.runtime.topics import SNAPSHOTS, ensure_topics
from tests.support.pipeline import Site
from tests.support.servers import wait_for


@pytest.fixture
def site(kafka, prefix, tmp_path):
    with Site(kafka, "", prefix, tmp_path, partitions=1) as site:
        yield site


def grow(site, topic):
    name = site.settings.topic(topic)
    with site.admin() as admin:
        admin.create_partitions({name: 2})
        wait_for(lambda: len(admin.describe_topics([name])[0]["partitions"]) == 2)


def test_partitions_added_to_the_timeline_stay_unused_so_that_no_patient_moves(site, caplog):
    before = ensure_topics(site.settings)
    grow(site, timeline.TOPIC)
    assert ensure_topics(site.settings) == before
    assert "stay unused" in caplog.text


def test_partition_counts_that_do_not_fit_together_are_refused(site):
    grow(site, SNAPSHOTS)
    with pytest.raises(Refusal, match="has 1 partitions and needs 2"):
        ensure_topics(site.settings)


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


def test_a_lingering_queue_gathers_later_sends_and_holds_up_no_other_topic(site):
    async def main():
        publisher = Publisher(site.settings, Health())
        first = publisher.send(topics.NIGHTLY, 0, [(None, b"1", ())], linger_s=3600)
        await acknowledged([publisher.send(topics.ALERTS, 0, [(None, b"low", ())])])
        assert publisher.send(topics.NIGHTLY, 0, [(None, b"2", ())]) is first
        assert not first.done()
        await publisher.close()

    ensure_topics(site.settings)
    asyncio.run(main())
