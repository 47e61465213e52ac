"""Ends a stalled service, for supervisors that restart a process only when it exits."""

import faulthandler
import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Final

from glycostream_streams.runtime.health import Health

_CHECKS_PER_TIMEOUT: Final = 10

log = logging.getLogger(__name__)


@contextmanager
def exiting_when_stalled(health: Health, timeout_s: float) -> Iterator[None]:
    """Exit with status 1 once the service has not been live for `timeout_s`. 0 turns it off.

    The timer is faulthandler's, which runs even while stalled code holds the interpreter lock.
    It prints each thread's stack first: files, lines and functions, and no values.
    """
    if not timeout_s:
        yield
        return
    finished = threading.Event()
    thread = threading.Thread(
        target=_restart_timer_while_live,
        args=(health, timeout_s, finished),
        name="watchdog",
        daemon=True,
    )
    faulthandler.dump_traceback_later(timeout_s, exit=True)
    thread.start()
    try:
        yield
    finally:
        finished.set()
        thread.join()
        faulthandler.cancel_dump_traceback_later()


def _restart_timer_while_live(health: Health, timeout_s: float, finished: threading.Event) -> None:
    was_live = True
    while not finished.wait(timeout_s / _CHECKS_PER_TIMEOUT):
        stalled = health.why_not_live()
        if not stalled:
            faulthandler.dump_traceback_later(timeout_s, exit=True)
        elif was_live:
            log.error("%s; exiting after GLYCOSTREAM_STALL_EXIT_S", ", ".join(stalled))
        was_live = not stalled
