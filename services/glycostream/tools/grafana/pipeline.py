"""The Pipeline health dashboard: are pages getting through, and if not, where do they stop?"""

from typing import Final

from glycostream.tools.grafana.parts import Json, dashboard, graph, promql, stat, steps

_OURS: Final = '{job=~".*glycostream.*"}'
_BAD: Final = "dark-red"
_LATE_S: Final = 60
# These are 0 while the time is not known, which must show as no answer.
_PAGES_BEHIND: Final = "time() - max(glycostream_pager_pipeline_as_of_timestamp_seconds > 0)"
_WARD_BEHIND: Final = "time() - max(glycostream_recorder_ward_as_of_timestamp_seconds > 0)"
_OLDEST_PAGE: Final = "max(glycostream_pager_oldest_waiting_seconds)"


def build() -> Json:
    """Build the dashboard."""
    panels = [*_status(), *_delays(), *_flow(), *_faults(), *_processes()]
    time = {"from": "now-6h", "to": "now"}
    return dashboard("pipeline", "Pipeline health", panels, refresh="30s", time=time)


def _status() -> list[Json]:
    def now(title: str, expression: str, good: float, bad: float | None, **more: object) -> Json:
        """Green from `good` up to `bad`. No answer takes the base colour, so it is red."""
        limits = steps(_BAD, (good, "green"), *([] if bad is None else [(bad, _BAD)]))
        target = promql(expression, title, instant=True)
        return stat(title, target, thresholds=limits, noValue="Not known", size=(4, 4), **more)

    def delay(title: str, expression: str) -> Json:
        return now(title, f"clamp_min({expression}, 0)", 0, _LATE_S, unit="s", decimals=0)

    loaded = {"0": {"text": "Missing"}, "1": {"text": "Loaded"}}
    return [
        delay("Alerts are behind by", _PAGES_BEHIND),
        delay("Oldest undelivered page", _OLDEST_PAGE),
        delay("The ward page is behind by", _WARD_BEHIND),
        now("Processes down", f"sum(1 - up{_OURS})", 0, 1),
        now(
            "Models",
            "min(glycostream_worker_models_loaded)",
            1,
            None,
            mappings=[{"type": "value", "options": loaded}],
        ),
        now("Patients in the workers", "sum(glycostream_worker_patients)", 1, None),
    ]


def _delays() -> list[Json]:
    def percentile(share: float, histogram: str, legend: str) -> Json:
        buckets = f"sum by (le) (rate(glycostream_{histogram}_seconds_bucket[15m]))"
        return promql(f"histogram_quantile({share}, {buckets})", legend)

    return [
        graph(
            "How far behind each stage is",
            promql("max(glycostream_intake_lag_seconds)", "Intake"),
            promql("max(glycostream_worker_lag_seconds)", "Slowest worker"),
            promql(_PAGES_BEHIND, "Pager"),
            promql(_OLDEST_PAGE, "Receivers"),
            promql(_WARD_BEHIND, "Ward page"),
            about="A delay passes down the pipeline, so look at the first stage that has risen.",
            unit="s",
            min=0,
        ),
        graph(
            "From reading to page, over 15 minutes",
            percentile(0.5, "worker_reading_to_alert", "Reading to alert, median"),
            percentile(0.99, "worker_reading_to_alert", "Reading to alert, p99"),
            percentile(0.5, "pager_delivery", "Alert to receiver, median"),
            percentile(0.99, "pager_delivery", "Alert to receiver, p99"),
            about="Blank where there was no alert.",
            unit="s",
            min=0,
        ),
    ]


def _count(counter: str, legend: str, *by: str, over: str = "5m") -> Json:
    total = f"sum by ({', '.join(by)}) (increase(glycostream_{counter}_total[{over}]))"
    return promql(total, " ".join([legend, *(f"{{{{{label}}}}}" for label in by)]).strip())


def _counts(title: str, *targets: Json) -> Json:
    return graph(title, *targets, min=0, decimals=0, size=(8, 8))


def _flow() -> list[Json]:
    return [
        _counts(
            "Events in 5 minutes",
            _count("intake_events", "Routed"),
            _count("worker_events", "Applied"),
            _count("intake_rejections", "Rejected"),
        ),
        _counts("Outputs in 5 minutes", _count("worker_outputs", "", "topic")),
        _counts("Deliveries in 5 minutes", _count("pager_deliveries", "", "receiver", "outcome")),
        _counts("Gateway answers in 5 minutes", _count("gateway_requests", "HTTP", "status")),
        _counts("Nights assessed in an hour", _count("worker_nights", "", "result", over="1h")),
        _counts(
            "Backlogs",
            promql("max(glycostream_pager_lag_records)", "Alerts not read by the pager"),
            promql("sum(glycostream_pager_waiting_pages)", "Pages not delivered"),
            promql("max(glycostream_recorder_lag_records)", "Records not in PostgreSQL"),
        ),
    ]


def _faults() -> list[Json]:
    return [
        _counts(
            "Damage and errors in 5 minutes",
            _count("worker_engine_errors", "Engine errors"),
            _count("worker_damaged", "Damaged", "item"),
            _count("recorder_unreadable", "Not recorded"),
        ),
        _counts(
            "Outages and recoveries in 5 minutes",
            _count("intake_outages", "Input outages"),
            _count("worker_redis_errors", "Redis errors"),
            _count("worker_rebuilds", "State rebuilt from", "source"),
            _count("recorder_failures", "Recorder lost", "dependency"),
        ),
        _counts(
            "Who is at work",
            promql("sum(glycostream_intake_active)", "Active intakes (should be 1)"),
            promql("sum(glycostream_pager_active)", "Active pagers (should be 1)"),
            promql("sum(glycostream_worker_partitions)", "Partitions with a worker"),
            promql("max(glycostream_intake_unavailable_partitions)", "Unreadable input partitions"),
        ),
    ]


def _processes() -> list[Json]:
    cpu = promql(f"rate(process_cpu_seconds_total{_OURS}[5m])", "{{instance}}")
    memory = promql(f"process_resident_memory_bytes{_OURS}", "{{instance}}")
    return [graph("CPU, in cores", cpu, min=0), graph("Memory", memory, unit="bytes", min=0)]
