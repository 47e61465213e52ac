"""A site on the first release is stopped with alerts open, upgraded and started again.

It is judged by its alerts, pages and history, and not against `replay`, whose rules and models
are today's.
"""

import os
from collections import Counter, defaultdict
from contextlib import suppress
from datetime import UTC, datetime

import psycopg

from glycostream.tools import local
from glycostream_schemas import topics
from glycostream_streams import timeline
from tests.faults import release
from tests.faults.stage import PATIENCE_S
from tests.support.busy_ward import MINUTE_MS, event, reading
from tests.support.pipeline import by_id, metric
from tests.support.receivers import MockReceiver, pager_config

_START_MS = timeline.epoch_ms(datetime(2025, 3, 1, 8, tzinfo=UTC))
# In minutes. No acknowledgement runs out before _QUIET_UNTIL, and everyone recovers at _RECOVERY.
_ACKNOWLEDGED, _STOP, _RESTART, _QUIET_UNTIL, _RECOVERY, _END = 146, 150, 160, 170, 185, 215

# Each patient's glucose from each minute on; None is silence.
_GLUCOSE = {
    "urgent": {140: 45},
    "urgent-seen": {140: 45},
    "low": {140: 62},
    "low-seen": {140: 62},
    "high": {0: 300},
    "high-seen": {0: 300},
    "silent": {100: None},
    "silent-while-low": {100: 62, 110: None},
    "recovered": {60: 45, 80: 120},
    "discharged": {155: 45},
    "low-while-down": {155: 45},
    "low-afterwards": {165: 45},
}
_SEEN = {"urgent-seen": "urgent_low", "low-seen": "low", "high-seen": "high"}
_OPEN_AT_STOP = {
    *_SEEN.items(),
    *(("urgent", "urgent_low"), ("low", "low"), ("high", "high"), ("silent", "no_data")),
    *(("silent-while-low", "low"), ("silent-while-low", "no_data")),
}
_OPENED_LATER = {("low-while-down", "urgent_low"), ("low-afterwards", "urgent_low")}
_HISTORY = ("patients", "readings", "doses", "forecast_points", "alert_changes")


def _events(minute):
    at_ms = _START_MS + minute * MINUTE_MS
    for bed, (patient_id, levels) in enumerate(_GLUCOSE.items()):
        if minute == 0:
            yield event("admission", patient_id, at_ms, timezone="UTC", ward="4B", bed=str(bed))
            yield event("bolus", patient_id, at_ms, units=2, event_id="dose")
        if minute % 5 == 0:
            since = [mg_dl for start, mg_dl in levels.items() if start <= minute < _RECOVERY]
            if mg_dl := since[-1] if since else 120:
                yield reading(patient_id, at_ms, mg_dl + minute // 5 % 4, source="sensor")
        if minute == _ACKNOWLEDGED and patient_id in _SEEN:
            yield event("acknowledge", patient_id, at_ms, alert_kind=_SEEN[patient_id], by="nurse")
    if minute == 90:
        yield event("discharge", "discharged", at_ms)


class _UpgradedSite:
    def __init__(self, site, hook, database_url):
        self.site, self.hook, self.database_url = site, hook, database_url
        self.feed = site.feed()
        self.minute = -1
        self.readings = 0
        self.services = {}

    def start(self, code):
        for name in ("intake", "worker", "pager", "recorder"):
            self.services[name] = service = self.site.service(name, clock="simulated")
            service.env |= code
            service.start()
        for service in self.services.values():
            service.wait_ready(PATIENCE_S)
        pager = self.services["pager"]
        pager.wait_until(lambda: metric(pager, "pager_active") == 1)

    def send(self, until):
        while self.minute < until:
            self.minute += 1
            at_ms = _START_MS + self.minute * MINUTE_MS
            for payload in _events(self.minute):
                self.feed.send(payload, at_ms)
                self.readings += b'"glucose"' in payload
            self.feed.tick(at_ms)
        self.feed.flush()

    def play(self, until):
        """Send up to that minute, and wait until all of it is paged and recorded."""
        self.send(until)
        assert self.feed.wait_published(timeout_s=PATIENCE_S), "the pipeline did not catch up"
        with suppress(TimeoutError):
            local.wait_for(lambda: not self.unpaged() and not self.unrecorded(), 60)
        return len(self.unpaged())

    def alerts(self):
        """Give each alert's records, in order."""
        records = defaultdict(list)
        for record in by_id(self.site.outputs(topics.ALERTS)).values():
            records[record["alert_id"]].append(record)
        return records

    def unpaged(self):
        pages = self.hook.pages()
        ids, heard = {page["id"] for page in pages}, {page["alert_id"] for page in pages}
        return [
            last
            for *_, last in self.alerts().values()
            if last["id"] not in ids
            and (last["status"] in ("opened", "repeated") or last["alert_id"] in heard)
        ]

    def rows(self, view, columns="*"):
        with psycopg.connect(self.database_url) as connection:
            cursor = connection.execute(f"SELECT {columns} FROM ward.{view}")
            return ", ".join(f'"{column.name}"' for column in cursor.description), Counter(cursor)

    def unrecorded(self):
        due = {"readings": self.readings, "alert_changes": sum(map(len, self.alerts().values()))}
        return sum(abs(count - self.rows(view)[1].total()) for view, count in due.items())


def from_the_first_release(stage):
    try:
        released = release.unpack(stage.folder / "release")
    except release.MissingRelease as missing:
        reasons = stage.findings.differences if os.environ.get("CI") else stage.findings.skipped
        reasons.append(str(missing))
        return
    (folder := stage.folder / "upgrade").mkdir()
    with MockReceiver() as hook, local.postgres(folder) as postgres:
        config = pager_config(folder, {"nurses": hook}, ward_silence={"gather_min": 0})
        site = stage.site_for(pager_config=config, database_url=postgres.url)
        release.python(site.env | released, "-m", "glycostream", "setup")
        with site:
            _upgrade(_UpgradedSite(site, hook, postgres.url), released, stage.findings)


def _upgrade(ward, released, findings):
    ward.start(released)
    assert ward.play(_ACKNOWLEDGED - 1) == ward.play(_STOP) == 0, "the release did not page"
    before, pages_before = ward.alerts(), len(ward.hook.pages())
    still_open = {key: each[-1] for key, each in before.items() if each[-1]["status"] != "resolved"}
    assert set(map(_subject, still_open.values())) >= _OPEN_AT_STOP, "the release opened too few"
    for service in ward.services.values():
        assert service.stop() == 0
    history = {view: ward.rows(view) for view in _HISTORY}

    ward.send(_RESTART)
    release.python(ward.site.env, "-m", "glycostream", "setup")
    ward.start({})
    unpaged = ward.play(_QUIET_UNTIL)
    seen = {key for key, last in still_open.items() if last["status"] == "acknowledged"}
    woken = [page for page in ward.hook.pages()[pages_before:] if page["alert_id"] in seen]
    findings.repeated += findings.note(len(woken), "pages for alerts that were acknowledged")
    _, shown = ward.rows("open_alerts", "patient_id, kind")
    missing = (_OPEN_AT_STOP | _OPENED_LATER) - set(shown)
    findings.lost += findings.note(len(missing), "open alerts are not on the ward page")

    pages_quiet = len(ward.hook.pages())
    unpaged += ward.play(_RECOVERY - 1)
    returned = {(page["patient_id"], page["status"]) for page in ward.hook.pages()[pages_quiet:]}
    if ("urgent-seen", "repeated") not in returned:
        findings.lost += findings.note(1, "urgent low did not return after its snooze")
    unpaged += ward.play(_END)
    findings.lost += findings.note(unpaged, "pages never delivered")
    _check_alerts(ward.alerts(), before, findings)
    _check_pages(ward.hook.pages(), findings)
    findings.lost += findings.note(ward.unrecorded(), "readings or alert changes not recorded once")
    for view, (columns, rows) in history.items():
        assert rows, f"the release left ward.{view} empty"
        changed = rows - ward.rows(view, columns)[1]
        findings.lost += findings.note(changed.total(), f"rows of ward.{view} lost or changed")
    for name, service in ward.services.items():
        findings.note(len(service.errors_logged()), f"errors logged by the {name}")


def _subject(record):
    return record["patient_id"], record["kind"]


def _check_alerts(alerts, before, findings):
    findings.outputs += sum(map(len, alerts.values()))
    due = _OPEN_AT_STOP | _OPENED_LATER
    ours = [records for records in alerts.values() if _subject(records[0]) in due]
    findings.lost += findings.note(max(0, len(due) - len(ours)), "alerts never opened")
    findings.repeated += findings.note(max(0, len(ours) - len(due)), "alerts opened twice")
    unended = sum(records[-1]["resolution"] != "recovered" for records in ours)
    findings.lost += findings.note(unended, "alerts did not end with the patient's recovery")
    broken = sum(
        [r["sequence"] for r in each] != list(range(len(each))) for each in alerts.values()
    )
    findings.note(broken, "alerts have a gap or a repeat in their sequence")
    new = {records[0]["patient_id"] for key, records in alerts.items() if key not in before}
    findings.note("discharged" in new, "discharged patient has an alert")


def _check_pages(pages, findings):
    findings.pages += len(pages)
    repeats = len(pages) - len({page["id"] for page in pages})
    first_pages = [page["alert_id"] for page in pages if page["status"] == "opened"]
    repeats += len(first_pages) - len(set(first_pages))
    findings.repeated += findings.note(repeats, "pages repeated")
