"""The routes that show the ward, a patient and a patient's report."""

import asyncio
from datetime import UTC, datetime, timedelta
from typing import Any, Final
from zoneinfo import ZoneInfo

from fastapi import APIRouter, HTTPException, Request, Response
from fastapi.responses import HTMLResponse

from glycostream.database import queries
from glycostream.database.pool import Database
from glycostream.database.queries import Freshness, PatientState
from glycostream.ward import history, treatment, web, wording
from glycostream.ward.charts import GlucosePlot
from glycostream_schemas.units import Unit
from glycostream_schemas.ward_names import plain_ward

_UNIT_COOKIE: Final = "glycostream_unit"
_UNITS: Final = ("mg/dL", "mmol/L")
_RECENT: Final = timedelta(hours=3)
_AHEAD: Final = timedelta(minutes=125)
_SHIFT: Final = timedelta(hours=12)
_DAY: Final = timedelta(hours=24)
_REPORT_COVERS: Final = timedelta(days=14)
_CLOCKS_DIFFER: Final = timedelta(minutes=5)

# The report is one self-contained file, so its styles are inline. It may run no script.
_REPORT_POLICY: Final = (
    "default-src 'none'; style-src 'unsafe-inline'; img-src data:; base-uri 'none'; "
    "form-action 'none'; frame-ancestors 'none'"
)

router = APIRouter()


@router.get("/")
async def bed_list(request: Request, the_ward: web.TheWard, session: web.SignedIn) -> Response:
    database = the_ward.database
    # Asked first, so that the rows are at least as new as it says.
    fresh = await queries.freshness(database)
    asked = request.query_params.get("ward", "").replace("\0", "").strip()
    wards = await queries.wards(database)
    chosen = next((ward for ward in wards if plain_ward(ward) == plain_ward(asked)), asked)
    beds = await queries.beds(database, chosen)
    chart = GlucosePlot(fresh.clock - _RECENT, fresh.clock + timedelta(minutes=5))
    patient_ids = [bed.patient_id for bed in beds]
    return await _live_page(
        request,
        "beds.html",
        fresh,
        beds,
        session=session,
        query={"ward": chosen} if chosen else {},
        wards=wards,
        uncovered=await queries.uncovered_readings(database, chosen),
        chosen=chosen,
        chart=chart,
        readings=await history.readings(database, patient_ids, chart.start),
        last_lows=await history.last_lows(database, patient_ids, fresh.clock - _SHIFT),
    )


@router.get("/patient")
async def patient_view(
    request: Request, ward: web.TheWard, session: web.SignedIn, id: str = ""
) -> Response:
    database = ward.database
    fresh = await queries.freshness(database)
    patient = await _patient(database, id)
    forecast = await queries.latest_forecast(database, id)
    night = await queries.latest_night_risk(database, id)
    explanation = await queries.latest_explanation(database, id)

    is_tonight = patient.night_probability is not None or patient.night_reason is not None
    is_last_night = patient.night_state == "due at 20:00"
    if night and not (is_tonight or (is_last_night and fresh.clock - night.at < _DAY)):
        night = None
    if explanation and not (night and night.at == explanation.at):
        explanation = None
    # Tonight's explanation covers the day before 20:00, so the chart reaches back to its start.
    start = (explanation.at if explanation and is_tonight else fresh.clock) - _DAY
    uncovered = await queries.uncovered_readings(database, patient.ward or "")
    is_current = forecast and patient.p_low_soon is not None
    return await _live_page(
        request,
        "patient.html",
        fresh,
        [patient],
        session=session,
        query={"id": id},
        waiting_nearby=await queries.waiting_nearby(database, patient),
        uncovered=[each for each in uncovered if each.patient_id == id],
        forecast=forecast if is_current else None,
        night=night,
        is_tonight=is_tonight,
        explanation=explanation,
        near=GlucosePlot(fresh.clock - _RECENT, fresh.clock + _AHEAD),
        day=GlucosePlot(start, fresh.clock + timedelta(minutes=15)),
        readings=(await history.readings(database, [id], start))[id],
        last_lows=await history.last_lows(database, [id], fresh.clock - _SHIFT),
        doses=await history.doses(database, id, start),
        treatment=await treatment.recent(database, id, fresh.clock),
        changes=await history.alert_changes(database, id),
    )


@router.get("/alerts/{alert_id:path}")
async def follow_alert(
    request: Request, ward: web.TheWard, _session: web.SignedIn, alert_id: str
) -> Response:
    if alert := await queries.find_alert(ward.database, alert_id):
        return web.redirect(request, "/patient", id=alert.patient_id)
    # The pager does not wait for the recorder, so its link can be here first.
    problem = "That alert is not recorded yet, or no longer. Go by the page that you received."
    return web.page(request, "problem.html", 404, problem=problem, retries=True)


@router.get("/report")
async def report(
    request: Request, ward: web.TheWard, _session: web.SignedIn, id: str = ""
) -> Response:
    patient = await _patient(ward.database, id)
    since = patient.reading_at and patient.reading_at - _REPORT_COVERS
    readings = (await history.readings(ward.database, [id], since))[id] if since else []
    if not readings:
        raise HTTPException(404, "This patient has no readings to report on.")
    html = await asyncio.to_thread(_render_report, patient, readings, _unit(request))
    return HTMLResponse(html, headers={"Content-Security-Policy": _REPORT_POLICY})


def _render_report(patient: PatientState, readings: list[history.Reading], unit: Unit) -> str:
    from glycostream.report import render_patient_report  # Slow to import, and seldom needed.

    zone = ZoneInfo(patient.timezone)
    times = [reading.at.astimezone(zone) for reading in readings]
    mg_dl, sensors = [r.mg_dl for r in readings], [r.sensor for r in readings]
    return render_patient_report(patient.patient_id, times, mg_dl, unit, sensors)


async def _patient(database: Database, patient_id: str) -> PatientState:
    if patient := await queries.patient_state(database, patient_id):
        return patient
    raise HTTPException(404, "There is no such patient.")


def _unit(request: Request) -> Unit:
    asked = request.query_params.get("unit") or request.cookies.get(_UNIT_COOKIE)
    return "mmol/L" if asked == "mmol/L" else "mg/dL"


async def _live_page(
    request: Request, template: str, fresh: Freshness, beds: list[PatientState], **values: Any
) -> Response:
    unit = _unit(request)
    zones = [bed.timezone for bed in beds]
    # In a thread: the gateway must go on taking readings while a long list is drawn.
    response = await asyncio.to_thread(
        web.page,
        request,
        template,
        fresh=fresh,
        beds=beds,
        unit=unit,
        units=_UNITS,
        zone=max(sorted(set(zones)), key=zones.count, default="UTC"),
        real_clock=abs(fresh.clock - datetime.now(UTC)) < _CLOCKS_DIFFER,
        waiting=sum(any(map(wording.needs_acknowledging, bed.alerts)) for bed in beds),
        **values,
    )
    if "unit" in request.query_params:
        web.set_cookie(request, response, _UNIT_COOKIE, unit, timedelta(days=365))
    return response
