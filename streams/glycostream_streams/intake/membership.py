"""Intake's place in its consumer group, which elects the active instance and keeps its offsets."""

from glycostream_streams.runtime.clients import FailoverConsumer
from glycostream_streams.runtime.failover import FailoverClient


class Membership(FailoverConsumer):
    """A consumer that fetches nothing: `Reader` does that, over this one's connections."""

    @property
    def client(self) -> FailoverClient:
        """The connections to the brokers."""
        client: FailoverClient = self._client
        return client

    async def start(self) -> None:
        """Connect, and end aiokafka's fetcher before it has any partitions."""
        await super().start()
        await self._fetcher.close()

    def poll(self) -> None:
        """Raise the group's errors. An instance that stops calling this leaves the group."""
        with self._subscription.fetch_context():
            self._coordinator.check_errors()
