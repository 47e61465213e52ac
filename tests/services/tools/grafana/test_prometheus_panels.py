"""Every panel's PromQL, on a real Prometheus that scrapes the services' own metrics."""

import math
import re
import sys
from pathlib import Path

import httpx
import pytest
import yaml

from glycostream.tools import local
from tests.support.dashboards import panels_on
from tests.support.servers import require_program, wait_for


@pytest.fixture(scope="module")
def ask(tmp_path_factory):
    program, folder = require_program("prometheus"), tmp_path_factory.mktemp("prometheus")
    scraped, port = local.free_port(), local.free_port()
    job = {"job_name": "glycostream", "static_configs": [{"targets": [f"127.0.0.1:{scraped}"]}]}
    config = {"global": {"scrape_interval": "250ms"}, "scrape_configs": [job]}
    (folder / "prometheus.yml").write_text(yaml.safe_dump(config))
    exporter = [sys.executable, "-P", Path(__file__).with_name("exporter.py"), str(scraped)]
    flags = [
        f"--config.file={folder}/prometheus.yml",
        f"--storage.tsdb.path={folder}/data",
        f"--web.listen-address=127.0.0.1:{port}",
    ]
    with (
        local.Server("Prometheus", [program, *flags], folder / "prometheus.log", port),
        local.Server("exporter", exporter, folder / "exporter.log", scraped),
        httpx.Client(base_url=f"http://127.0.0.1:{port}", trust_env=False, timeout=60) as client,
    ):

        def ask(expression):
            response = client.get("/api/v1/query", params={"query": expression})
            return response.raise_for_status().json()["data"]["result"]

        wait_for(lambda: client.get("/-/ready").is_success)
        wait_for(lambda: ask("changes(glycostream_intake_events_total[5m]) > 1"))
        yield ask


@pytest.mark.parametrize("panel", panels_on("prometheus"), ids=lambda panel: panel["title"][:30])
def test_each_query_returns_numbers_with_the_labels_that_its_legend_uses(ask, panel):
    for target in panel["targets"]:
        # A scrape that a busy machine misses empties the answer until the next.
        found = wait_for(lambda target=target: ask(target["expr"]), 20, target["expr"])
        labels = re.findall(r"{{(\w+)}}", target["legendFormat"])
        legends = {tuple(series["metric"][label] for label in labels) for series in found}
        assert len(legends) == len(found)
        assert all(math.isfinite(float(series["value"][1])) for series in found)
        # A range would keep showing a dead service's last value.
        assert target["instant"] == (panel["type"] == "stat")
