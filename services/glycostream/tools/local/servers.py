"""Servers on loopback."""

import socket
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, Self

from glycostream.tools.local.processes import HOST, Process
from glycostream.tools.local.programs import Program


class Server(Process):
    """A process that listens on a loopback port. Starting it waits until it answers."""

    def __init__(
        self,
        name: str,
        command: Sequence[str | Path],
        log_path: Path,
        port: int,
        *,
        url: str = "",
        setting: str = "",
        answers: Callable[[], bool] | None = None,
        program: Program | None = None,
        **options: Any,
    ) -> None:
        super().__init__(name, command, log_path, **options)
        self.port = port
        self.program = program
        self.address = f"{HOST}:{port}"
        self.url = url or self.address
        self.env: Mapping[str, str] = {setting: self.url} if setting else {}
        self._answers = answers or self._accepts

    def start(self) -> Self:
        """Start it and wait until it answers."""
        try:
            super().start()
            self.wait_until(self._answers)
        except BaseException:
            self.kill()
            raise
        return self

    def _accepts(self) -> bool:
        with socket.socket() as probe:
            probe.settimeout(1)
            return probe.connect_ex((HOST, self.port)) == 0
