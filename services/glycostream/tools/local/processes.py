"""Child processes that can be stopped, killed, paused and restarted, and never outlive us."""

import contextlib
import os
import random
import signal
import socket
import subprocess
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, Final, Self, TypeVar

from glycostream.tools.local import reaper

HOST: Final = "127.0.0.1"
START_TIMEOUT_S: Final = 180
# Below the ephemeral range, so that no client socket takes a port while its server restarts.
_PORTS: Final = range(15_000, 32_000)
_LOG_TAIL_CHARACTERS: Final = 3000

_Result = TypeVar("_Result")
_ports_given: set[int] = set()


class LocalError(RuntimeError):
    """A local server or service could not run. The message says why."""


def free_port() -> int:
    """Find a loopback port that is free, and that this process has not been given before."""
    for port in random.SystemRandom().sample(_PORTS, 500):
        with socket.socket() as probe, contextlib.suppress(OSError):
            probe.bind((HOST, port))
            if port not in _ports_given:
                _ports_given.add(port)
                return port
    raise LocalError(f"no free port on {HOST}")


def wait_for(
    condition: Callable[[], _Result | None], timeout_s: float = 120, what: str = "a condition"
) -> _Result:
    """Return the condition's first true result. Raises TimeoutError."""
    deadline = time.monotonic() + timeout_s
    pause_s = 0.02
    while not (result := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"waited {timeout_s:g} s for {what}")
        time.sleep(pause_s)
        pause_s = min(pause_s * 1.5, 0.25)
    return result


class Process:
    """A program in its own process group, with its output in a log file.

    As a context manager, it starts on entry and is killed on exit.
    """

    def __init__(
        self,
        name: str,
        command: Sequence[str | Path],
        log_path: Path,
        *,
        stop_signal: signal.Signals = signal.SIGTERM,
        **popen_options: Any,
    ) -> None:
        self.name = name
        self.command = [str(word) for word in command]
        self.log_path = log_path
        self._stop_signal = stop_signal
        self._popen_options = popen_options
        self._child: subprocess.Popen[bytes] | None = None
        self._returncode: int | None = None

    def __enter__(self) -> Self:
        return self.start()

    def __exit__(self, *_: object) -> None:
        self.kill()

    @property
    def pid(self) -> int:
        """The id of the running process."""
        if self._child is None:
            raise LocalError(f"{self.name} is not running")
        return self._child.pid

    @property
    def returncode(self) -> int | None:
        """How the last run ended, or None while it runs."""
        if self._child is not None and self._child.poll() is not None:
            self.kill()
        return self._returncode

    @property
    def running(self) -> bool:
        """Whether it has started and not ended. A paused process is running."""
        return self.returncode is None and self._child is not None

    def start(self) -> Self:
        """Start it, unless it is running."""
        if not self.running:
            self.log_path.parent.mkdir(parents=True, exist_ok=True)
            with self.log_path.open("ab") as log:
                self._child = subprocess.Popen(
                    self.command,
                    stdin=subprocess.DEVNULL,
                    stdout=log,
                    stderr=log,
                    start_new_session=True,
                    **self._popen_options,
                )
            self._returncode = None
            reaper.watch(self._child.pid)
        return self

    def run(self, timeout_s: float = START_TIMEOUT_S) -> None:
        """Run it to its end. Raises LocalError unless it succeeds."""
        with self:
            if self.wait(timeout_s) != 0:
                raise self.failure()

    def wait(self, timeout_s: float = 60) -> int | None:
        """Wait for it to end by itself, and give its exit status, or None if it runs on."""
        if self._child is not None:
            with contextlib.suppress(subprocess.TimeoutExpired):
                self._child.wait(timeout_s)
        return self.returncode

    def stop(self, timeout_s: float = 60) -> int | None:
        """Ask it to stop, kill it if it takes too long, and give its exit status."""
        if self._child is not None:
            self._child.send_signal(self._stop_signal)
            self.resume()
            self.wait(timeout_s)
            self.kill()
        return self._returncode

    def kill(self) -> None:
        """End it at once, as a crash would."""
        if self._child is not None:
            self._signal(signal.SIGKILL)
            self._returncode = self._child.wait()
            reaper.forget(self._child.pid)
            self._child = None

    def pause(self) -> None:
        """Freeze it, with its connections left open."""
        self._signal(signal.SIGSTOP)

    def resume(self) -> None:
        """Undo `pause`."""
        self._signal(signal.SIGCONT)

    def restart(self) -> Self:
        """Stop it if it is running, and start it with the same ports and data."""
        self.stop()
        return self.start()

    def log(self) -> str:
        """Everything that it has printed, over all its runs."""
        return self.log_path.read_text(errors="replace") if self.log_path.exists() else ""

    def check(self) -> None:
        """Raise LocalError if it is not running."""
        if not self.running:
            raise self.failure()

    def failure(self) -> LocalError:
        """Describe a run that went wrong, with the end of its log."""
        what = "did not finish in time" if self.running else f"ended with status {self.returncode}"
        return LocalError(f"{self.name} {what}. Its log ends:\n{self._log_tail()}")

    def wait_until(self, condition: Callable[[], bool], timeout_s: float = START_TIMEOUT_S) -> None:
        """Wait for it to meet a condition. Raises LocalError as soon as it has ended."""

        def met() -> bool:
            self.check()
            return condition()

        try:
            wait_for(met, timeout_s, self.name)
        except TimeoutError as error:
            raise LocalError(f"{error}. Its log ends:\n{self._log_tail()}") from None

    def _log_tail(self) -> str:
        return self.log()[-_LOG_TAIL_CHARACTERS:]

    def _signal(self, number: signal.Signals) -> None:
        if self._child is not None:
            with contextlib.suppress(ProcessLookupError, PermissionError):
                os.killpg(self._child.pid, number)
