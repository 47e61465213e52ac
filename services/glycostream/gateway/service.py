"""`glycostream gateway`: listens, and keeps its connections to Kafka up."""

import asyncio
import ipaddress
import logging
import socket
from collections.abc import Generator
from contextlib import contextmanager
from typing import Final

import uvicorn

from glycostream.auth.oidc.provider import ProviderError
from glycostream.auth.tokens import TokenError
from glycostream.gateway.app import create_app
from glycostream.gateway.context import Gateway
from glycostream.gateway.settings import GatewaySettings
from glycostream_streams.runtime.errors import Refusal
from glycostream_streams.runtime.lifecycle import Service
from glycostream_streams.runtime.sockets import listen_on

_KEEP_ALIVE_S: Final = 75  # Longer than a proxy's usual 60 s, so that the proxy closes first.

log = logging.getLogger(__name__)


class _GatewayServer(uvicorn.Server):
    @contextmanager
    def capture_signals(self) -> Generator[None, None, None]:
        """Leave the signals to `run_service`."""
        yield


async def serve(service: Service, settings: GatewaySettings) -> None:
    """Answer requests until told to stop, and then finish those that are under way."""
    try:
        gateway = Gateway(settings)
    except TokenError as error:
        raise Refusal(f"GLYCOSTREAM_TOKENS_FILE: {error}") from None
    except ProviderError as error:
        raise Refusal(str(error)) from None
    if not len(gateway.keyring):
        log.warning("No tokens: set GLYCOSTREAM_TOKENS_FILE, and run `glycostream token add`")
    if settings.database_url is None and any(token.wards for token in gateway.keyring):
        log.warning("A token's wards cannot be checked: set GLYCOSTREAM_DATABASE_URL")
    server = _GatewayServer(_config(gateway, settings))
    with _listen(settings) as listener:
        serving = asyncio.create_task(server.serve([listener]))
        others = [
            asyncio.create_task(work)
            for work in (
                gateway.publisher.stay_connected(service),
                gateway.sites.follow(gateway.publisher.publish),
                gateway.audit_tokens(),
                service.stopping.wait(),
            )
        ]
        try:
            ended, _ = await asyncio.wait([serving, *others], return_when=asyncio.FIRST_COMPLETED)
            service.health.report("gateway", "stopping", routine=True)
            server.should_exit = True
            await serving
        finally:
            for task in others:
                task.cancel()
            await asyncio.gather(*others, return_exceptions=True)
    for task in ended:
        task.result()


def _config(gateway: Gateway, settings: GatewaySettings) -> uvicorn.Config:
    config = uvicorn.Config(
        create_app(gateway),
        http="h11",
        ws="none",
        lifespan="on",
        log_config=None,
        access_log=False,
        server_header=False,
        forwarded_allow_ips=settings.gateway_trusted_proxies,
        timeout_keep_alive=_KEEP_ALIVE_S,
        timeout_graceful_shutdown=max(1, int(settings.shutdown_s) - 4),
        ssl_certfile=settings.gateway_tls_cert_file,
        ssl_keyfile=settings.gateway_tls_key_file,
        ssl_keyfile_password="none",  # Without one, OpenSSL would prompt for an encrypted key.
    )
    try:
        config.load()
    except OSError:
        raise Refusal(
            "GLYCOSTREAM_GATEWAY_TLS_CERT_FILE and GLYCOSTREAM_GATEWAY_TLS_KEY_FILE must be a PEM "
            "certificate and its unencrypted key"
        ) from None
    return config


def _listen(settings: GatewaySettings) -> socket.socket:
    host, port = settings.gateway_host, settings.gateway_port
    listener = listen_on(host, port, "GATEWAY")
    # Accepted sockets inherit this. Without it, each answer waits 40 ms between head and body.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    has_tls = settings.gateway_tls_cert_file is not None
    log.info("Listening", extra={"host": host, "port": port, "tls": has_tls})
    if not has_tls and not ipaddress.ip_address(listener.getsockname()[0]).is_loopback:
        log.warning("Listening beyond loopback without TLS: put a proxy that has it in front")
    return listener
