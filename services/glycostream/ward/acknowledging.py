"""The route that acknowledges or snoozes an alert."""

import asyncio
import logging
from datetime import UTC, datetime
from typing import Final

from fastapi import APIRouter, HTTPException, Request, Response

from glycostream.database import queries
from glycostream.ward import web, wording
from glycostream_schemas import Acknowledge

_PUBLISH_WITHIN_S: Final = 10

log = logging.getLogger(__name__)
router = APIRouter()


@router.post("/acknowledge")
async def acknowledge(
    request: Request, ward: web.TheWard, session: web.SignedIn, form: web.Form
) -> Response:
    """Publish the acknowledgement. The page shows it only once the engine has taken it."""
    web.check_csrf(request, form, session.csrf)
    if not session.may_acknowledge:
        raise HTTPException(403, "Your account can read, but not acknowledge.")
    alert = await queries.find_alert(ward.database, form.get("alert_id", ""))
    if alert is None:
        raise HTTPException(404, "There is no such alert.")
    if alert.status == "resolved":
        raise HTTPException(409, "That alert has already ended.")
    snoozes = {str(minutes): minutes for minutes in wording.snoozes_min(alert)}
    if "snooze_min" in form and form["snooze_min"] not in snoozes:
        raise HTTPException(422, "That alert cannot be snoozed for that long.")
    answered = [alert]
    if alert.kind == "urgent_low":  # The page shows the low that it grew from as part of it.
        others = await queries.open_alerts(ward.database, alert.patient_id)
        answered += [a for a in others if a.kind == "low" and wording.needs_acknowledging(a)]
    events = [
        Acknowledge(
            patient_id=each.patient_id,
            at=datetime.now(UTC),
            source="ward page",
            alert_kind=each.kind,
            alert_id=each.alert_id,
            by=session.name,
            snooze_min=snoozes.get(form.get("snooze_min", "")),
        )
        for each in answered
    ]
    try:
        async with asyncio.timeout(_PUBLISH_WITHIN_S):
            await ward.publish(events)
    except Exception:
        log.exception("Could not publish an acknowledgement")
        raise HTTPException(503, "The alert system did not answer. Try again.") from None
    return web.redirect(request, "/patient", id=alert.patient_id)
