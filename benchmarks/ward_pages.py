"""The time from a low to the screen, with 1 and 100 pages open: python benchmarks/ward_pages.py

The whole system runs on the real clock, with Apache Kafka, for 10,000 patients on wards of 30 beds.
Each sends a reading every 5 minutes, and one in 33 is low. The timed page is Chromium, on one ward.
The other 99 are threads that ask as its script does: first each for a ward of its own, and then
all for every ward. Needs Java, Maven, the `dev` extra, and `chromium` on PATH.
"""

import argparse
import http.client
import json
import random
import re
import shutil
import statistics
import sys
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from datetime import UTC, datetime
from typing import Any
from urllib.parse import urlsplit

import psutil
from playwright.sync_api import Page, sync_playwright

from glycostream.client import Producer
from glycostream.client.records import record_for
from glycostream.database import schema
from glycostream.tools import local
from glycostream.tools.demo import front
from glycostream.tools.demo.stack import Stack
from glycostream.tools.local.reaper import temporary_folder
from glycostream_schemas import Admission, Event, Glucose
from glycostream_streams.runtime.topics import ensure_topics

BEDS = 30
LOW_ONE_IN = 33
READ_EVERY_S = 300
REFRESH_S = 2  # As in live.js.
OPENED_OVER_S = 15
OFFLINE = ["--no-proxy-server", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]

# Three hours for each card's trace. They go straight in, since Kafka would take minutes.
_HISTORY = """
INSERT INTO glycostream.readings
    SELECT patient_id, at, at, 140 + 30 * sin(extract(epoch FROM at) / 3000)
    FROM glycostream.patients, generate_series(now() - interval '3 hours', now(), '5 minutes') at;
INSERT INTO glycostream.packed_forecasts (patient_number, at, record)
    SELECT number, now(), '{"p_low_soon": 0.1, "points": [
        {"horizon_min": 30, "mg_dl": 120, "p10": 90, "p90": 150}]}' FROM glycostream.patients;
ANALYZE"""
_NOTE_RED_CARDS = """() => {
    window.redAt = {};
    new MutationObserver(() => {
        for (const card of document.querySelectorAll(".bed.critical:has(.waiting)"))
            requestAnimationFrame(() => (redAt[card.id] ??= Date.now()));
    }).observe(document.body, { subtree: true, childList: true });
}"""


def _reading(number: int, mg_dl: float | None = None) -> Event:
    mg_dl = mg_dl or (65 if number % LOW_ONE_IN == 0 else 140)
    return Glucose(patient_id=f"p{number}", at=datetime.now(UTC), value=mg_dl, unit="mg/dL")


def _admission(number: int) -> Event:
    place = {"ward": f"W{number // BEDS}", "bed": str(number % BEDS), "name": f"Patient {number}"}
    return Admission(patient_id=f"p{number}", at=datetime.now(UTC), timezone="UTC", **place)


@contextmanager
def _threads(tasks: list[Callable[[threading.Event], None]]) -> Iterator[None]:
    stop = threading.Event()
    threads = [threading.Thread(target=task, args=[stop]) for task in tasks]
    for thread in threads:
        thread.start()
    try:
        yield
    finally:
        stop.set()
        for thread in threads:
            thread.join()


def _other_page(link: str, ward: str, answers: list[Any]) -> Callable[[threading.Event], None]:
    address = urlsplit(link)

    def keep_refreshing(stop: threading.Event) -> None:
        stop.wait(random.uniform(0, OPENED_OVER_S))
        version = "none"
        with closing(http.client.HTTPConnection(address.netloc, timeout=60)) as connection:
            connection.request("GET", f"{address.path}?{address.query}")
            (answer := connection.getresponse()).read()
            cookie = answer.headers["Set-Cookie"].partition(";")[0]
            while not stop.is_set():
                asked_at = time.monotonic()
                headers = {"Cookie": cookie, "Glycostream-Drawn": version}
                connection.request("GET", f"/ward/?ward={ward}", headers=headers)
                html = (answer := connection.getresponse()).read().decode()
                if found := re.search(r'data-version="([\w-]+)"', html):
                    version = found[1]
                answers.append((asked_at, answer.status, time.monotonic() - asked_at))
                stop.wait(asked_at + REFRESH_S - time.monotonic())

    return keep_refreshing


def _cpu_s(pid: int) -> float:
    process = psutil.Process(pid)
    return sum(sum(each.cpu_times()[:4]) for each in [process, *process.children(recursive=True)])


def _time_lows(page: Page, producer: Producer, ward: int, lows: int) -> list[float]:
    page.goto(f"{page.url.partition('?')[0]}?ward=W{ward}")
    page.evaluate(_NOTE_RED_CARDS)
    sent_at = {}
    for number in range(ward * BEDS, ward * BEDS + lows):
        page.wait_for_timeout(random.uniform(500, 1500))
        sent_at[f"bed-p{number}"] = time.time()
        producer.send([record_for(_reading(number, 45))])
    local.wait_for(lambda: set(page.evaluate("redAt")) >= set(sent_at), 120)
    red_at = page.evaluate("redAt")
    return [red_at[card] / 1000 - at for card, at in sent_at.items()]


def _start(exits: ExitStack, patients: int) -> tuple[Stack, Producer, str]:
    stack = Stack(exits.enter_context(temporary_folder()), exits, {})
    stack.add(local.apache_kafka(stack.folder))
    stack.add(local.redis_server(stack.folder))
    ensure_topics(stack.kafka)
    for service in ("worker", "intake"):
        stack.start_service(service)
    link, _ = front.start(stack)
    stack.wait_ready()
    producer = exits.enter_context(closing(Producer(stack.kafka)))
    producer.send(record_for(_admission(number)) for number in range(patients))
    low = range(0, patients, LOW_ONE_IN)
    with schema.connect(stack.env["GLYCOSTREAM_DATABASE_URL"]) as database:

        def wait_for(count: int, rows: str) -> None:
            query = f"SELECT count(*) FROM {rows}"
            local.wait_for(lambda: database.execute(query).fetchall()[0][0] >= count, 600)

        wait_for(patients, "glycostream.patients")
        database.execute(_HISTORY)
        producer.send(record_for(_reading(number)) for number in low)
        wait_for(len(low), "glycostream.alerts WHERE kind = 'low'")
        database.execute("ANALYZE glycostream.alerts")
    return stack, producer, link


def measure(patients: int, pages: int, lows: int) -> Iterator[dict[str, Any]]:
    """Give the figures for each way of opening pages."""
    others = range(pages - 1)
    cases = {
        "one page": [],
        f"{pages} pages, a ward each": [f"W{3 + number}" for number in others],
        f"{pages} pages, {pages - 1} of every ward": ["" for _ in others],
    }
    with ExitStack() as exits:
        stack, producer, link = _start(exits, patients)

        def keep_reading(stop: threading.Event) -> None:
            # The first wards are those that are timed, and a reading in range would end a low.
            rest, began, sent = range(len(cases) * BEDS, patients), time.monotonic(), 0
            order = random.sample(rest, len(rest))
            while not stop.wait(0.2):
                due = int((time.monotonic() - began) * patients / READ_EVERY_S)
                producer.send(record_for(_reading(order[n % len(order)])) for n in range(sent, due))
                sent = due

        exits.enter_context(_threads([keep_reading]))
        chromium = shutil.which("chromium") or sys.exit("error: chromium is not on PATH")
        browser = exits.enter_context(sync_playwright()).chromium
        page = browser.launch(executable_path=chromium, args=OFFLINE).new_page()
        page.goto(link)
        watched = {p.name: p.pid for p in stack.processes if p.name in ("gateway", "PostgreSQL")}
        for ward, (name, wards) in enumerate(cases.items()):
            answers: list[tuple[float, int, float]] = []
            with _threads([_other_page(link, each, answers) for each in wards]):
                page.wait_for_timeout(1000 * (OPENED_OVER_S + 3) if wards else 0)
                began, before = time.monotonic(), {n: _cpu_s(pid) for n, pid in watched.items()}
                seconds = _time_lows(page, producer, ward, lows)
                took_s = time.monotonic() - began
                cores = {n: (_cpu_s(pid) - before[n]) / took_s for n, pid in watched.items()}
            timed = [answer[1:] for answer in answers if began <= answer[0] <= began + took_s]
            yield {
                "case": name,
                "low_to_screen_s": {"median": statistics.median(seconds), "most": max(seconds)},
                "cores": cores,
                "other_pages": {
                    "refreshes_a_second": len(timed) / took_s,
                    "statuses": Counter(status for status, _ in timed),
                    "slowest_s": max((each for _, each in timed), default=0),
                },
            }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--patients", type=int, default=10_000)
    parser.add_argument("--pages", type=int, default=100)
    parser.add_argument("--lows", type=int, default=BEDS, choices=range(1, BEDS + 1), metavar="N")
    for figures in measure(**vars(parser.parse_args())):
        rounded = json.loads(json.dumps(figures), parse_float=lambda text: round(float(text), 2))
        print(json.dumps(rounded), flush=True)
