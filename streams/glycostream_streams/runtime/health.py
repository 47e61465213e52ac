"""Liveness, readiness and metrics over HTTP."""

import logging
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any, Final

from prometheus_client import CONTENT_TYPE_LATEST, generate_latest

from glycostream_streams.runtime.errors import Refusal
from glycostream_streams.settings import ServiceSettings

STALL_S: Final = 120.0
# Long enough to compile the kernels, or migrate the database, on a small share of a core.
START_S: Final = 600.0

log = logging.getLogger(__name__)


class Health:
    """What a service says of itself. Any thread may call it.

    Live: the first beat comes in time, and each loop that has beaten keeps beating. Waiting for a
    dependency counts as beating, because a restart would not bring the dependency back.
    Ready: live, some loop has beaten, and nothing is reported as a problem.
    """

    def __init__(self, start_within_s: float = START_S) -> None:
        self._start_due = time.monotonic() + start_within_s
        self._due: dict[str, float] = {}
        self._problems: dict[str, str] = {}
        self._logged: dict[str, str] = {}

    def beat(self, loop: str = "main", within_s: float = STALL_S) -> None:
        """Note that a loop went round, and promise its next round."""
        self._due[loop] = time.monotonic() + within_s

    def waiting(self) -> None:
        """Excuse every loop for now: the service is held up by something outside it."""
        self._start_due = max(self._start_due, time.monotonic() + START_S)
        for loop, due in list(self._due.items()):
            self._due[loop] = max(due, time.monotonic() + STALL_S)

    def report(self, subject: str, problem: str | None, *, routine: bool = False) -> None:
        """Set or, with None, clear a reason for not being ready. Only trouble is logged."""
        if problem is None:
            self._problems.pop(subject, None)
            if self._logged.pop(subject, None) is not None:
                log.info("%s: ready", subject)
            return
        self._problems[subject] = problem
        if not routine and self._logged.get(subject) != problem:
            self._logged[subject] = problem
            log.warning("%s: %s", subject, problem)

    def why_not_live(self) -> list[str]:
        """List the loops that have stalled."""
        now = time.monotonic()
        dues = list(self._due.items()) or [("start", self._start_due)]
        return [f"{loop}: stalled" for loop, due in dues if due < now]

    def why_not_ready(self) -> list[str]:
        """List all that keeps the service from doing its job."""
        problems = [f"{subject}: {problem}" for subject, problem in list(self._problems.items())]
        return self.why_not_live() + problems or ([] if self._due else ["starting"])

    @contextmanager
    def serving(self, settings: ServiceSettings) -> Iterator[None]:
        """Answer /livez, /readyz and /metrics from a thread, so also when the service is stuck."""
        if not settings.health_port:
            yield
            return
        try:
            server = _ProbeServer(settings.health_host, settings.health_port, self)
        except OSError as error:
            raise Refusal(
                f"cannot listen on {settings.health_host}:{settings.health_port} "
                f"({error.strerror}); check GLYCOSTREAM_HEALTH_HOST and GLYCOSTREAM_HEALTH_PORT"
            ) from None
        with server:
            threading.Thread(target=server.serve_forever, name="health", daemon=True).start()
            try:
                yield
            finally:
                server.shutdown()


class _ProbeServer(ThreadingHTTPServer):
    def __init__(self, host: str, port: int, health: Health) -> None:
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        self.health = health
        super().__init__((host, port), _ProbeHandler)

    def handle_error(self, request: Any, client_address: Any) -> None:
        log.debug("A probe failed", exc_info=True)


class _ProbeHandler(BaseHTTPRequestHandler):
    server: _ProbeServer
    timeout = 10

    def do_GET(self) -> None:
        path = self.path.partition("?")[0]
        if path == "/metrics":
            self._answer(200, generate_latest(), CONTENT_TYPE_LATEST)
        elif path in ("/livez", "/readyz"):
            health = self.server.health
            causes = health.why_not_live() if path == "/livez" else health.why_not_ready()
            self._answer(503 if causes else 200, "\n".join([*(causes or ["ok"]), ""]).encode())
        else:
            self._answer(404, b"try /livez, /readyz or /metrics\n")

    def _answer(self, status: int, body: bytes, kind: str = "text/plain; charset=utf-8") -> None:
        self.send_response(status)
        self.send_header("Content-Type", kind)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, format: str, *args: Any) -> None:
        """Keep probes out of the log."""
