"""Feeds the dead man's switch, for as long as a low would reach somebody."""

import asyncio
import logging
import time
from collections.abc import Callable
from typing import Final

from glycostream.pager import metrics
from glycostream.pager.config import DeadMansSwitch
from glycostream.pager.receivers.base import Delivery
from glycostream.pager.sender import Sender

UNDELIVERED_S: Final = 120
_FEEDS_MISSED: Final = 3  # Before Alertmanager lets the heartbeat lapse.
_LOOK_AGAIN_S: Final = 1.0
_SETTLING_S: Final = 15

log = logging.getLogger(__name__)


def why_withheld(behind_s: float, delayed_after_s: float, critical_waiting_s: float) -> str | None:
    """Give the reason to withhold a heartbeat, if there is one."""
    if behind_s > delayed_after_s:
        return "not every partition has a recent heartbeat"
    if critical_waiting_s > UNDELIVERED_S:
        return "a critical page cannot be delivered"
    return None


async def feed(switch: DeadMansSwitch, sender: Sender, reason: Callable[[], str | None]) -> None:
    """Run until cancelled. `reason` says why the switch must not be fed now."""
    began_s, logged = time.monotonic(), None
    while True:
        if (problem := reason()) is None:
            heartbeat = Delivery.of_notice(
                "heartbeat",
                time.time(),
                lasts_s=_FEEDS_MISSED * switch.every_s,
                alert_id="heartbeat",
                severity="info",
                summary="glycostream is working, from intake to the pager.",
            )
            outcome = await sender.send(heartbeat)
            metrics.DELIVERIES.labels(switch.to, outcome.result).inc()
            problem = outcome.cause or None
        if problem != logged and time.monotonic() - began_s > _SETTLING_S:
            if logged := problem:
                log.warning("The dead man's switch is not being fed: %s", problem)
            else:
                log.info("The dead man's switch is being fed again")
        await asyncio.sleep(min(switch.every_s, _LOOK_AGAIN_S) if problem else switch.every_s)
