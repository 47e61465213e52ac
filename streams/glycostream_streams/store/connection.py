"""How to reach Redis."""

from typing import Any, Final
from urllib.parse import urlsplit

from pydantic import Field, FilePath, SecretStr, field_validator
from redis.asyncio import Redis
from redis.asyncio.retry import Retry
from redis.backoff import NoBackoff

from glycostream_streams.settings import Settings

_TIMEOUT_S: Final = 5


class RedisSettings(Settings):
    """How to reach Redis."""

    redis_url: SecretStr = Field(
        default=SecretStr("redis://127.0.0.1:6379/0"), description="`rediss://` for TLS."
    )
    redis_password: SecretStr | None = Field(default=None, description="Unless in the URL.")
    redis_ca_file: FilePath | None = Field(default=None, description="The server's CA, in PEM.")

    @field_validator("redis_url")
    @classmethod
    def _is_a_redis_url(cls, url: SecretStr) -> SecretStr:
        try:
            Redis.from_url(url.get_secret_value())
        except (ValueError, TypeError):
            raise ValueError("must be like redis://host:6379/0, or rediss:// for TLS") from None
        return url


def connect(settings: RedisSettings) -> Redis:
    """Make a client, which connects when first used."""
    url = settings.redis_url.get_secret_value()
    options: dict[str, Any] = {}
    if settings.redis_password:
        options["password"] = settings.redis_password.get_secret_value()
    if urlsplit(url).scheme == "rediss":
        ca_file = settings.redis_ca_file
        options |= {"ssl_check_hostname": True, "ssl_ca_certs": ca_file and str(ca_file)}
    return Redis.from_url(
        url,
        socket_timeout=_TIMEOUT_S,
        socket_connect_timeout=_TIMEOUT_S,
        # One more try replaces a connection that a restart closed. Callers do the waiting.
        retry=Retry(NoBackoff(), 1),
        **options,
    )
