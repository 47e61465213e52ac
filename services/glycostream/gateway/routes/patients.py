"""Reads of what the recorder has written."""

from collections.abc import Awaitable, Callable
from typing import TypeVar

from fastapi import APIRouter, HTTPException
from pydantic import BaseModel, Field

from glycostream.auth.tokens import Token
from glycostream.database import queries
from glycostream.database.pool import Database
from glycostream.database.queries import Freshness, PatientState
from glycostream.gateway import openapi
from glycostream.gateway.access import PatientId, Reader, check_patient
from glycostream.gateway.context import Gateway, TheGateway
from glycostream_schemas import Explanation, Forecast, NightRisk

T = TypeVar("T")

router = APIRouter(prefix="/v1/patients", tags=["Patients"], responses=openapi.refusals(404))


class Patient(PatientState):
    """One patient, and how current that is."""

    freshness: Freshness


class Patients(BaseModel):
    """Everyone who is monitored, and how current that is."""

    freshness: Freshness
    patients: list[PatientState] = Field(description="The most urgent first.")


@router.get("")
async def list_patients(gateway: TheGateway, token: Reader) -> Patients:
    """List the monitored patients that the token may read, with their open alerts."""
    freshness = await queries.freshness(gateway.database)
    if token.patient_id is None:
        return Patients(freshness=freshness, patients=await queries.beds(gateway.database))
    state = await queries.patient_state(gateway.database, token.patient_id)
    monitored = [state] if state and state.status != "discharged" else []
    return Patients(freshness=freshness, patients=monitored)


@router.get("/{patient_id}")
async def read_patient(gateway: TheGateway, token: Reader, patient_id: PatientId) -> Patient:
    """Give a patient's last reading, outlook and open alerts. Heed `freshness.stale`."""
    check_patient(token, patient_id)
    # First, so that the state is at least as current as this says.
    freshness = await queries.freshness(gateway.database)
    state = await _read(gateway, token, patient_id, queries.patient_state, "nothing")
    return Patient(**dict(state), freshness=freshness)


@router.get("/{patient_id}/forecast")
async def read_forecast(gateway: TheGateway, token: Reader, patient_id: PatientId) -> Forecast:
    """Give the last forecast, however old: `at` is the time of its reading."""
    return await _read(gateway, token, patient_id, queries.latest_forecast, "no forecast")


@router.get("/{patient_id}/night-risk")
async def read_night_risk(gateway: TheGateway, token: Reader, patient_id: PatientId) -> NightRisk:
    """Give the last night's risk, however old: `night` is its evening."""
    return await _read(gateway, token, patient_id, queries.latest_night_risk, "no night risk")


@router.get("/{patient_id}/explanation")
async def read_explanation(
    gateway: TheGateway, token: Reader, patient_id: PatientId
) -> Explanation:
    """Say why the last night that was scored got its risk."""
    return await _read(gateway, token, patient_id, queries.latest_explanation, "no explanation")


async def _read(
    gateway: Gateway,
    token: Token,
    patient_id: str,
    query: Callable[[Database, str], Awaitable[T | None]],
    absent: str,
) -> T:
    check_patient(token, patient_id)
    found = await query(gateway.database, patient_id)
    if found is None:
        raise HTTPException(404, f"{absent} is recorded for this patient")
    return found
