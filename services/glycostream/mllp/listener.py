"""Accepts connections from those who may send, and keeps their number within the limit."""

import asyncio
import ipaddress
import logging
import socket
import ssl
import time
from contextlib import suppress
from functools import partial
from typing import Final

from glycostream.mllp import metrics, tls
from glycostream.mllp.connection import Answer, ConnectionDropped, MllpConnection
from glycostream.mllp.settings import Hl7Settings
from glycostream_streams.runtime.sockets import listen_on

_LOG_EVERY_S: Final = 10.0
_ACCEPT_AGAIN_S: Final = 0.1
_CLOSE_WITHIN_S: Final = 1.0
# Probes keep a firewall from forgetting a quiet connection, and find a dead peer in two minutes.
_KEEP_ALIVE: Final = {"TCP_KEEPIDLE": 60, "TCP_KEEPINTVL": 15, "TCP_KEEPCNT": 4}

log = logging.getLogger(__name__)


def listening_socket(settings: Hl7Settings) -> socket.socket:
    """Open the MLLP port. Raises Refusal."""
    server = listen_on(settings.hl7_host, settings.hl7_port, "HL7")
    server.setblocking(False)
    return server


class MllpListener:
    """When it is full, a new connection takes the place of one that is doing nothing.

    So peers that connect and hang never lock a sender out. Connections in their TLS handshake are
    counted apart, so that a peer with no certificate displaces nobody who has shown one.
    """

    def __init__(self, settings: Hl7Settings, answer: Answer) -> None:
        self._settings = settings
        self._answer = answer
        self._tls = tls.server_context(settings)
        self._allowed = settings.allowed_networks
        self._open: dict[MllpConnection, asyncio.Task[None]] = {}
        self._logged_at: dict[str, float] = {}

    async def accept(self, server: socket.socket) -> None:
        """Take connections until cancelled."""
        while True:
            try:
                peer, (address, *_) = await asyncio.get_running_loop().sock_accept(server)
            except OSError as error:  # Out of file descriptors, for one.
                self._log("accept", f"Cannot accept a connection: {error.strerror}")
                await asyncio.sleep(_ACCEPT_AGAIN_S)
                continue
            sender = ipaddress.ip_address(address)
            if self._allowed and not any(sender in network for network in self._allowed):
                peer.close()
                self._dropped(address, "address", "it is not in GLYCOSTREAM_HL7_ALLOW")
            else:
                connection = MllpConnection(address, self._settings)
                task = self._open[connection] = asyncio.create_task(self._serve(connection, peer))
                task.add_done_callback(partial(self._forget, connection))
            await asyncio.sleep(0)  # Accepting yields only when nobody is waiting.

    async def close(self, within_s: float) -> None:
        """Close every connection, after the answer that it is owed."""
        for connection, task in self._open.items():
            connection.is_closing = True
            if not connection.is_answering:
                task.cancel()
        if tasks := list(self._open.values()):
            await asyncio.wait(tasks, timeout=within_s)
            if unanswered := sum(connection.is_answering for connection in self._open):
                log.error("Stopping with %d messages that Kafka has not confirmed", unanswered)
            for task in tasks:
                task.cancel()
            await asyncio.wait(tasks)

    async def _serve(self, connection: MllpConnection, peer: socket.socket) -> None:
        writer = None
        try:
            if self._tls:
                self._make_room(connection)
            reader, writer = await self._streams(peer)
            names = self._settings.client_names
            if names and not tls.has_one_of(names, writer.get_extra_info("peercert") or {}):
                raise ConnectionDropped("tls", "it has none of GLYCOSTREAM_HL7_TLS_CLIENT_NAMES")
            connection.is_trusted = True
            self._make_room(connection)
            with metrics.CONNECTIONS.track_inprogress():
                await connection.converse(reader, writer, self._answer)
        except ConnectionDropped as drop:
            self._dropped(connection.address, drop.cause, str(drop))
        except OSError as error:
            log.debug("A connection broke: %s", type(error).__name__)
        except Exception:
            log.exception("A connection failed", extra={"address": connection.address})
        finally:
            if writer is None:
                peer.close()
            else:
                await _close(writer)

    async def _streams(
        self, peer: socket.socket
    ) -> tuple[asyncio.StreamReader, asyncio.StreamWriter]:
        peer.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        peer.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        for name, value in _KEEP_ALIVE.items():
            if hasattr(socket, name):
                peer.setsockopt(socket.IPPROTO_TCP, getattr(socket, name), value)
        loop, reader = asyncio.get_running_loop(), asyncio.StreamReader()
        try:
            transport, protocol = await loop.connect_accepted_socket(
                lambda: asyncio.StreamReaderProtocol(reader),
                peer,
                ssl=self._tls,
                ssl_handshake_timeout=self._settings.hl7_transfer_s if self._tls else None,
            )
        except ssl.SSLError as error:
            reason = getattr(error, "verify_message", None) or error.reason
            raise ConnectionDropped("tls", f"the TLS handshake failed: {reason}") from None
        return reader, asyncio.StreamWriter(transport, protocol, reader, loop)

    def _make_room(self, newcomer: MllpConnection) -> None:
        others = [
            each
            for each in self._open
            if each.is_trusted == newcomer.is_trusted and not each.is_closing and each != newcomer
        ]
        if len(others) < self._settings.hl7_max_connections:
            return
        idle = [each for each in others if not each.is_answering]
        if not idle:
            raise ConnectionDropped("full", "all of GLYCOSTREAM_HL7_MAX_CONNECTIONS are busy")
        displaced = min(idle, key=lambda each: (each.has_sent, each.active_at))
        displaced.is_closing = True
        self._open[displaced].cancel()
        self._dropped(displaced.address, "full", "GLYCOSTREAM_HL7_MAX_CONNECTIONS was reached")

    def _forget(self, connection: MllpConnection, _task: object) -> None:
        del self._open[connection]

    def _dropped(self, address: str, cause: str, text: str) -> None:
        metrics.DROPPED.labels(cause).inc()
        level = logging.INFO if cause == "idle" else logging.WARNING
        self._log(cause, f"Closed a connection from {address}: {text}", level)

    def _log(self, cause: str, text: str, level: int = logging.WARNING) -> None:
        """Log each cause now and then, since a refused sender may try many times a second."""
        now = time.monotonic()
        if now >= self._logged_at.get(cause, -_LOG_EVERY_S) + _LOG_EVERY_S:
            self._logged_at[cause] = now
            log.log(level, "%s", text)


async def _close(writer: asyncio.StreamWriter) -> None:
    """Let the last ACK leave, but wait for no peer."""
    writer.close()
    try:
        with suppress(OSError):
            async with asyncio.timeout(_CLOSE_WITHIN_S):
                await writer.wait_closed()
    finally:
        writer.transport.abort()
