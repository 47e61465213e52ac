"""Nightscout's API v1, as Loop and xDrip use it.

A record that is refused still gets 200, with the reason beside it: these apps repeat a failed
request for ever, and send nothing that comes after it.
"""

from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Annotated, Any

from fastapi import APIRouter, Query, Request, Response

from glycostream.formats.nightscout import xdrip_id
from glycostream.gateway import documents, openapi
from glycostream.gateway.access import Uploader
from glycostream.gateway.answers import answer
from glycostream.gateway.routes import nightscout
from glycostream.gateway.routes.nightscout import Result, receive_records
from glycostream_streams.timeline import epoch_ms

router = APIRouter(prefix="/api/v1", tags=["Nightscout v1"], responses=nightscout.REFUSALS)

_RECORDS = openapi.body(openapi.one_or_many(openapi.OBJECT), [nightscout.ENTRY])


@router.get("/status")
async def v1_status(_token: Uploader) -> Response:
    """Describe the server."""
    now = datetime.now(UTC)
    switches = {"apiEnabled": True, "careportalEnabled": True}
    return answer(
        {"status": "ok", "name": "glycostream", "version": nightscout.VERSION, **switches}
        | {"serverTime": now, "serverTimeEpoch": epoch_ms(now), "settings": {"units": "mg/dl"}}
    )


@router.get("/experiments/test")
async def v1_test_secret(_token: Uploader) -> Response:
    """Answer 200 to a good secret. Loop asks before it saves a site."""
    return answer({"status": "ok"})


@router.get("/verifyauth")
async def v1_verify_secret(_token: Uploader) -> Response:
    """Say what a good secret may do."""
    rights = {"canRead": False, "canWrite": True, "isAdmin": False, "message": "OK"}
    return answer({"status": 200, "message": rights})


@router.get("/profile/current")
async def v1_current_profile(_token: Uploader) -> Response:
    """Give null, as a site with no profile does."""
    return answer(None)


@router.get("/entries/sgv")
async def v1_search_readings(_token: Uploader) -> Response:
    """Give an empty list: records are not served back."""
    return answer([])


@router.get("/{collection}")
async def v1_search(
    _token: Uploader,
    collection: str,
    uuid: Annotated[str, Query(alias="find[uuid]", description="xDrip asks, to delete.")] = "",
) -> Response:
    """Give an empty list, as records are not served back; or the `_id` that a `uuid` has."""
    nightscout.check_collection(collection)
    is_lookup = uuid and collection == "treatments"
    return answer([{"_id": xdrip_id(uuid), "uuid": uuid}] if is_lookup else [])


@router.post("/{collection}", openapi_extra=_RECORDS)
async def v1_create(request: Request, token: Uploader, collection: str) -> Response:
    """Take entries, treatments or profiles. Each comes back with its `_id` and its status."""

    def respond(results: Sequence[Result]) -> Response:
        return answer([_echo(result) for result in results])

    return await receive_records(request, token, collection, _records_in, respond)


@router.put("/{collection}", openapi_extra=_RECORDS)
async def v1_update(request: Request, token: Uploader, collection: str) -> Response:
    """Take a record in place of the one that has its `_id`."""

    def respond(results: Sequence[Result]) -> Response:
        echoes = [_echo(result) for result in results]
        return answer(echoes[0] if len(echoes) == 1 else echoes)

    return await receive_records(request, token, collection, _records_in, respond)


@router.delete("/{collection}/{record_id}")
async def v1_delete(request: Request, token: Uploader, collection: str, record_id: str) -> Response:
    """Withdraw an entry or a treatment."""

    def respond(results: Sequence[Result]) -> Response:
        return answer(
            {"n": sum(result.verdict.status == "accepted" for result in results), "ok": 1}
        )

    deleted = [{"_id": record_id, "isValid": False}]
    return await receive_records(request, token, collection, lambda _: deleted, respond)


def _records_in(body: bytes) -> list[Any]:
    return documents.listed(documents.parse(body))


def _echo(result: Result) -> dict[str, Any]:
    record = result.record if isinstance(result.record, dict) else {}
    known = {"_id": result.outcome.record_id} if result.outcome.record_id else {}
    return record | known | {"glycostream": result.verdict.as_json()}
