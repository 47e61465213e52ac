"""Serves every service's own metrics on the given port, and keeps them all moving."""

import sys
import time
from importlib import import_module

from prometheus_client import Counter, Gauge, Histogram, start_http_server

PACKAGES = (
    *("glycostream_streams.intake", "glycostream_streams.worker"),
    *("glycostream.pager", "glycostream.recorder", "glycostream.gateway"),
)

series = [
    metric.labels(*metric._labelnames) if metric._labelnames else metric
    for package in PACKAGES
    for metric in vars(import_module(f"{package}.metrics")).values()
    if isinstance(metric, Counter | Gauge | Histogram)
]
start_http_server(int(sys.argv[1]), "127.0.0.1")
while True:
    for each in series:
        if isinstance(each, Histogram):
            each.observe(0.2)
        else:
            each.inc()
    time.sleep(0.1)
