"""What the two versions of Nightscout's API share."""

from collections.abc import Callable, Sequence
from typing import Any, Final, Literal, NamedTuple, get_args

from fastapi import HTTPException, Request, Response

from glycostream.auth.tokens import Token
from glycostream.formats.nightscout import Collection, RecordOutcome
from glycostream.gateway import openapi
from glycostream.gateway.context import Gateway
from glycostream.gateway.uploads import EntryVerdict, Upload, receive

Ignored = Literal["devicestatus", "activity", "food", "settings"]

# Uploaders check the version of the server, so this is the one whose behaviour we follow.
VERSION: Final = "15.0.2"
COLLECTIONS: Final = (*get_args(Collection), *get_args(Ignored))
REFUSALS: Final = openapi.refusals(
    400,
    404,
    413,
    415,
    schema=openapi.OBJECT
    | {"properties": {"status": {"type": "integer"}, "message": {"type": "string"}}},
)
ENTRY: Final = {"type": "sgv", "sgv": 104, "date": 1740855600000}


class Result(NamedTuple):
    """One record, and what became of it."""

    record: Any
    outcome: RecordOutcome
    verdict: EntryVerdict


def check_collection(collection: str) -> None:
    """Refuse a name that Nightscout does not have."""
    if collection not in COLLECTIONS:
        raise HTTPException(404, f"the collection must be one of {', '.join(COLLECTIONS)}")


async def receive_records(
    request: Request,
    token: Token,
    collection: str,
    records_in: Callable[[bytes], list[Any]],
    respond: Callable[[Sequence[Result]], Response],
) -> Response:
    """Publish the events of the records, and then answer in the version's own way."""
    check_collection(collection)
    gateway: Gateway = request.app.state.gateway
    site = gateway.sites.of(token.patient_id or "")
    kind = next((name for name in get_args(Collection) if name == collection), None)
    edit = request.method in ("PUT", "PATCH")

    def judge(upload: Upload, body: bytes) -> Response:
        records = records_in(body)
        if kind:
            outcomes = site.convert(records, kind, now=upload.now, edit=edit)
        else:
            outcomes = [RecordOutcome(skipped=f"{collection} is not used")] * len(records)
        return respond(
            [
                Result(record, outcome, _judge(upload, outcome, record))
                for record, outcome in zip(records, outcomes, strict=True)
            ]
        )

    return await receive(request, token, "nightscout", judge)


def _judge(upload: Upload, outcome: RecordOutcome, record: Any) -> EntryVerdict:
    if outcome.problem:
        return upload.reject(record, outcome.problem)
    return upload.skip(outcome.skipped) if outcome.skipped else upload.take(outcome.events, record)
