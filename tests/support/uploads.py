"""Records in the shapes that FHIR senders, Loop, AndroidAPS and xDrip give them."""

import json

from hypothesis import strategies as st


def ms(at):
    return round(at.timestamp() * 1000)


def iso(at):
    return at.strftime("%Y-%m-%dT%H:%M:%SZ")


def observation(patient_id, value, at, unit="mg/dL", **fields):
    code = "99504-3" if unit == "mg/dL" else "105272-9"
    resource = {
        "resourceType": "Observation",
        "status": "final",
        "code": {"coding": [{"system": "http://loinc.org", "code": code}]},
        "subject": {"reference": f"Patient/{patient_id}"},
        "effectiveDateTime": at.isoformat(),
        "valueQuantity": {"value": value, "unit": unit.lower(), "code": unit},
    }
    return {name: value for name, value in (resource | fields).items() if value is not None}


def bundle(*resources):
    entries = [
        {"resource": resource, "request": {"method": "POST", "url": resource["resourceType"]}}
        for resource in resources
    ]
    return {"resourceType": "Bundle", "type": "transaction", "entry": entries}


def basal_profile(*rates, timezone="UTC"):
    """The rates share the day equally."""
    hours = range(0, 24, 24 // len(rates))
    basal = [
        {"time": f"{hour:02}:00", "timeAsSeconds": hour * 3600, "value": rate}
        for hour, rate in zip(hours, rates, strict=True)
    ]
    return {"dia": 6, "timezone": timezone, "basal": basal, "units": "mg/dL"}


def profile_store(at, **profiles):
    return {"defaultProfile": next(iter(profiles)), "startDate": iso(at), "store": profiles}


def loop_entry(sgv, at, **fields):
    own = {"date": ms(at) + 0.25, "dateString": iso(at), "device": "Dexcom G7", "type": "sgv"}
    return own | {"sgv": sgv, "isCalibration": False} | fields


def loop_treatment(kind, at, sync_id, **fields):
    own = {"created_at": iso(at), "timestamp": iso(at), "enteredBy": "loop://a phone"}
    return own | {"eventType": kind, "syncIdentifier": sync_id} | fields


def xdrip_entry(sgv, at):
    written = at.strftime("%Y-%m-%dT%H:%M:%S.000%z")
    own = {"device": "xDrip-DexcomG5", "date": ms(at), "dateString": written, "sysTime": written}
    return own | {"sgv": sgv, "type": "sgv", "direction": "Flat", "rssi": 100, "noise": 1}


def xdrip_treatment(at, uuid, insulin=0, carbs=0, injections=()):
    own = {"timestamp": ms(at), "created_at": iso(at), "eventType": "<none>", "enteredBy": "xdrip"}
    listed = json.dumps([{"insulin": name, "units": units} for name, units in injections])
    amounts = {"insulin": insulin, "carbs": carbs, "insulinInjections": listed}
    return own | amounts | {"uuid": uuid, "_id": uuid.replace("-", "")[:24]}


def aaps_record(at, **fields):
    return {"app": "AAPS", "date": ms(at), "utcOffset": 60, "isValid": True} | fields


def aaps_entry(sgv, at):
    return aaps_record(at, type="sgv", sgv=float(sgv), units="mg/dl", device="G6 Native")


def aaps_switch(at, profile, **fields):
    return aaps_record(at, eventType="Profile Switch", profileJson=json.dumps(profile), **fields)


def aaps_edit(record, **changes):
    """AndroidAPS sends the whole record again, but for its time."""
    return {k: v for k, v in record.items() if k not in ("date", "utcOffset")} | changes


_ODD_VALUES = st.sampled_from(
    [None, True, False, 0, -1, 0.001, 1e308, -1e308, 2**63, "", "x", "NaN", "1e999", "\0", "[1]"]
) | st.sampled_from([[], [None], [{}], {}, {"$date": []}, "9999-12-31T23:59:59-12:00", "x" * 300])


@st.composite
def damaged(draw, document):
    """Give the document with one value, at any depth, dropped or replaced by an odd one."""
    if not (isinstance(document, dict | list) and document) or draw(st.integers(0, 7)) == 7:
        return draw(_ODD_VALUES)
    copy = document.copy()
    key = draw(st.sampled_from(list(copy) if isinstance(copy, dict) else range(len(copy))))
    if draw(st.integers(0, 5)) == 5:
        del copy[key]
    else:
        copy[key] = draw(damaged(copy[key]))
    return copy
