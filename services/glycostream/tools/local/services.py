"""glycostream's own services, each as the process that a deployment would run."""

import contextlib
import http.client
import json
import os
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Final, Self

from glycostream.tools.local.processes import HOST, Process, free_port
from glycostream.tools.local.reaper import temporary_folder

_READY_TIMEOUT_S: Final = 900  # A worker may first compile, on a slow or busy machine.


class ServiceProcess(Process):
    """`python -m glycostream NAME`, with probes and metrics on a free port.

    Its settings are those in `env` alone: one left in the shell could name a real site's pager.
    Starting does not wait, so that several can start together; call `wait_ready`.
    """

    def __init__(
        self,
        name: str,
        env: Mapping[str, str],
        folder: Path | None = None,
        arguments: Sequence[str] = (),
    ) -> None:
        self._cleanup = contextlib.ExitStack()
        folder = folder or self._cleanup.enter_context(temporary_folder())
        self.health_port = int(env.get("GLYCOSTREAM_HEALTH_PORT") or free_port())
        self.env = {
            **{k: v for k, v in os.environ.items() if not k.upper().startswith("GLYCOSTREAM_")},
            "GLYCOSTREAM_HEALTH_PORT": str(self.health_port),
            "OMP_NUM_THREADS": "1",
            "no_proxy": f"{HOST},localhost",
            "NO_PROXY": f"{HOST},localhost",
            **env,
        }
        command = [sys.executable, "-P", "-m", "glycostream", name, *arguments]
        super().__init__(name, command, folder / f"{name}-{self.health_port}.log", env=self.env)

    def __exit__(self, *details: object) -> None:
        super().__exit__(*details)
        self._cleanup.close()

    def probe(self, path: str) -> tuple[int, str]:
        """Get a path from the health port. The status is 0 where nothing answers."""
        connection = http.client.HTTPConnection(HOST, self.health_port, timeout=10)
        with contextlib.closing(connection):
            try:
                connection.request("GET", path)
                response = connection.getresponse()
                return response.status, response.read().decode()
            except (OSError, http.client.HTTPException):
                return 0, ""

    def errors_logged(self) -> list[str]:
        """List each message that it has logged as an error, once."""
        messages: dict[str, None] = {}
        for line in self.log().splitlines():
            with contextlib.suppress(ValueError, KeyError, TypeError):
                entry = json.loads(line)
                if entry["level"] in ("ERROR", "CRITICAL"):
                    messages[entry["message"]] = None
        return list(messages)

    def wait_ready(self, timeout_s: float = _READY_TIMEOUT_S) -> Self:
        """Wait for /readyz. Raises LocalError, with the log, if the service ends first."""
        self.wait_until(lambda: self.probe("/readyz")[0] == 200, timeout_s)
        return self
