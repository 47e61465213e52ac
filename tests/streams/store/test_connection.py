import asyncio

import pytest
from redis.exceptions import ConnectionError

from glycostream_streams.store.connection import RedisSettings, connect
from tests.support.tls import certificate, tls_front


def ping(**settings):
    async def main():
        async with connect(RedisSettings(**settings)) as redis:
            return await redis.ping()

    return asyncio.run(main())


@pytest.mark.parametrize(
    ("name", "is_trusted", "is_taken"),
    [("IP:127.0.0.1", True, True), ("IP:127.0.0.1", False, False), ("DNS:a.invalid", True, False)],
)
def test_tls_verifies_the_certificate_and_its_name(redis_url, tmp_path, name, is_trusted, is_taken):
    pem = certificate(tmp_path / "server.pem", name)
    with tls_front(int(redis_url.split(":")[2].split("/")[0]), pem) as port:
        settings = {"redis_url": f"rediss://127.0.0.1:{port}/0"}
        settings |= {"redis_ca_file": pem} if is_trusted else {}
        if is_taken:
            assert ping(**settings)
        else:
            with pytest.raises(ConnectionError, match="certificate verify failed"):
                ping(**settings)


def test_a_bad_url_is_refused_without_quoting_its_password():
    with pytest.raises(ValueError, match="must be like redis://") as refusal:
        RedisSettings(redis_url="http://:hunter2@127.0.0.1")
    assert "hunter2" not in str(refusal.value)
