"""Writes the manual's screenshots of the ward page. Needs the `dev` extra, and `chromium` on PATH.

Made-up glucose traces go through the demo's services, so each alert and forecast in the pictures
is the product's own.
"""

import io
import json
import math
import random
import shutil
import sys
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any, Final

import numpy as np
from PIL import Image
from playwright.sync_api import FloatRect, Page, expect, sync_playwright

from glycostream.formats.files import Row
from glycostream.tools.demo import front, stack
from glycostream.tools.demo.feeding import Feeder
from glycostream_streams.settings import SiteSettings
from glycostream_streams.timeline import epoch_ms

IMAGES: Final = Path(__file__).resolve().parents[1] / "docs/images"
NOW: Final = datetime(2025, 3, 3, 22, 40, tzinfo=UTC)
WIDTH: Final = 1440
OFFLINE: Final = [
    "--disable-background-networking",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]

# For each bed, the corners of its trace: mg/dL by minutes from NOW.
TRACES: Final = {
    1: {-600: 150, -400: 190, -200: 150, 0: 172},
    2: {-600: 200, -300: 235, -150: 275, 0: 305},
    3: {-600: 130, -420: 95, -250: 150, -150: 128, -60: 108, 0: 73},
    4: {-600: 170, -350: 210, -180: 160, -50: 148},
    5: {-600: 140, -300: 175, -150: 150, -70: 112, 0: 48},
    6: {-600: 160, -330: 205, -150: 182, 0: 158},
    7: {-600: 120, -300: 160, -160: 135, -60: 90, -15: 66, 0: 64},
    8: {-600: 110, -480: 62, -380: 140, -280: 76, -160: 88, 0: 104},
}


def events(bed: int, trace: dict[int, int]) -> Iterator[tuple[int, dict[str, Any]]]:
    """Give one bed's events, each with its minute."""
    first, last = min(trace), max(trace)
    yield first, {"type": "admission", "timezone": "UTC", "ward": "Ward 4B", "bed": str(bed)}
    chance = random.Random(bed)
    for minute in range(first, last + 1, 5):
        level = np.interp(minute, list(trace), list(trace.values()))
        noise = 0.015 * math.sin(minute / 17 + bed) + chance.gauss(0, 0.003)
        yield minute, {"type": "glucose", "value": round(level * (1 + noise)), "unit": "mg/dL"}
    if bed == 7:
        yield -3, {"type": "acknowledge", "alert_kind": "low", "by": "nurse-7"}


def rows() -> Iterator[Row]:
    """Give every bed's events in their order of arrival."""
    for bed, trace in TRACES.items():
        for minute, fields in events(bed, trace):
            at = NOW + timedelta(minutes=minute)
            event = {"patient_id": f"simulated-{bed:02d}", "at": at.isoformat(), **fields}
            yield Row(epoch_ms(at), json.dumps(event).encode(), "pictures")


def save(page: Page, name: str, down_to: str) -> None:
    """Save the page from its top to the foot of an element, in few colours for a small file."""
    box = page.locator(down_to).bounding_box()
    assert box is not None
    clip = FloatRect(x=0, y=0, width=WIDTH, height=box["y"] + box["height"] + 6)
    picture = Image.open(io.BytesIO(page.screenshot(clip=clip, animations="disabled")))
    picture.convert("RGB").quantize(128, Image.Quantize.FASTOCTREE).save(
        IMAGES / name, optimize=True
    )


def photograph(chromium: str, link: str) -> None:
    """Save the live page, and then the same page once the browser has lost its network."""
    expect.set_options(timeout=120_000)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=OFFLINE)
        page = browser.new_page(
            viewport={"width": WIDTH, "height": 1000}, locale="en-GB", timezone_id="UTC"
        )
        page.clock.install(time=NOW)
        page.goto(link)
        expect(page.locator("#top .time")).to_contain_text(f"{NOW:%H:%M}")
        expect(page.locator("#behind")).to_have_count(0)
        save(page, "ward.png", down_to="#beds")
        save(page, "ward-alerts.png", down_to="#bed-simulated-05")
        page.context.set_offline(True)
        expect(page.locator("#lost")).to_be_visible()
        save(page, "ward-stale.png", down_to="#bed-simulated-05 .value")


def main() -> None:
    chromium = shutil.which("chromium") or sys.exit("error: chromium is not on PATH")
    with stack.pipeline(SiteSettings.model_construct()) as running:
        link, _ = front.start(running)
        running.wait_ready()
        feeder = Feeder(running)
        for row in sorted(rows(), key=lambda row: row.received_ms):
            feeder.send(row)
        feeder.finish()
        photograph(chromium, link)


if __name__ == "__main__":
    main()
