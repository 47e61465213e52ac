"""What the routes work with."""

from typing import Annotated

from fastapi import Depends, Request

from glycostream.auth.keyring import Keyring
from glycostream.database.pool import Database, DatabaseUnavailable
from glycostream.gateway import metrics
from glycostream.gateway.bodies import Bodies
from glycostream.gateway.rate import RateLimit
from glycostream.gateway.settings import GatewaySettings
from glycostream.gateway.sites import Sites
from glycostream.ingest.publisher import EventPublisher


class Gateway:
    """Making it connects to nothing. Raises TokenError."""

    def __init__(self, settings: GatewaySettings) -> None:
        url = settings.database_url
        self.database_url = url.get_secret_value() if url else None
        self.keyring = Keyring(settings.tokens_file)
        metrics.TOKENS_FILE_DAMAGED.set_function(lambda: self.keyring.is_file_damaged)
        self.rate = RateLimit(settings.gateway_requests_per_s)
        self.bodies = Bodies(settings.gateway_max_body_mb)
        self.publisher = EventPublisher(settings, settings.gateway_kafka_timeout_s)
        self.sites = Sites(settings)
        self._database = Database(self.database_url) if self.database_url else None

    @property
    def database(self) -> Database:
        """The recorder's database. Raises DatabaseUnavailable where none is set."""
        if self._database is None:
            raise DatabaseUnavailable("this gateway has no database; set GLYCOSTREAM_DATABASE_URL")
        return self._database

    async def close(self) -> None:
        """Close the connections to the database."""
        if self._database:
            await self._database.close()


async def _gateway(request: Request) -> Gateway:
    return request.app.state.gateway


TheGateway = Annotated[Gateway, Depends(_gateway)]
