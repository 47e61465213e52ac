"""The pieces of Grafana's JSON model that the dashboards use.

Grafana's schema lets an override hold only an object, so every other setting is a panel default.
"""

from collections.abc import Mapping, Sequence
from typing import Any, Final

Json = dict[str, Any]

POSTGRES: Final = {"type": "grafana-postgresql-datasource", "uid": "${postgres}"}
PROMETHEUS: Final = {"type": "prometheus", "uid": "${prometheus}"}
NOTICE: Final = "Not a certified medical device. It never advises a dose."

_TAG: Final = "glycostream"
_COLUMNS: Final = 24


def sql(query: str) -> Json:
    """A PostgreSQL query. One whose first column is `time` gives time series."""
    text = " ".join(query.split())
    is_series = text.partition(",")[0].endswith(" AS time")
    return {
        "datasource": POSTGRES,
        "editorMode": "code",
        "format": "time_series" if is_series else "table",
        "rawQuery": True,
        "rawSql": text,
    }


def promql(expression: str, legend: str, *, instant: bool = False) -> Json:
    """A Prometheus query, over the dashboard's range or at its end."""
    return {
        "datasource": PROMETHEUS,
        "expr": expression,
        "legendFormat": legend,
        "instant": instant,
        "range": not instant,
    }


def colours(by_value: Mapping[str, str]) -> list[Json]:
    """Colour cells by their text."""
    options = {value: {"color": colour} for value, colour in by_value.items()}
    return [{"type": "value", "options": options}]


def steps(base: str, *from_values: tuple[float, str]) -> Json:
    """Colour numbers: `base`, and then each colour from its value up."""
    ordered = [(None, base), *from_values]
    return {"mode": "absolute", "steps": [{"value": v, "color": colour} for v, colour in ordered]}


def link(title: str, url: str = "", **more: Any) -> Json:
    """A link, with all the fields that the schema demands."""
    flags = dict.fromkeys(("asDropdown", "targetBlank", "includeVars", "keepTime"), False)
    own = {"title": title, "type": "link", "url": url, "icon": "", "tooltip": "", "tags": []}
    return own | flags | more


def override(
    names: Sequence[str], properties: Mapping[str, Json | None], among: bool = True
) -> Json:
    """Set properties of the named columns, or of all others. None takes a default away."""
    mode = "include" if among else "exclude"
    return {
        "matcher": {"id": "byNames", "options": {"mode": mode, "names": list(names)}},
        "properties": [
            {"id": name} if value is None else {"id": name, "value": value}
            for name, value in properties.items()
        ],
    }


def _panel(
    kind: str, title: str, targets: Sequence[Json], options: Json, settings: dict[str, Any]
) -> Json:
    """`settings` has size, and may have about and overrides; the rest are field defaults."""
    width, height = settings.pop("size")
    about, overrides = settings.pop("about", ""), settings.pop("overrides", [])
    return {
        "type": kind,
        "title": title,
        "description": about,
        "gridPos": {"w": width, "h": height},
        "datasource": targets[0]["datasource"],
        "targets": [target | {"refId": chr(ord("A") + n)} for n, target in enumerate(targets)],
        "options": options,
        "fieldConfig": {"defaults": settings, "overrides": overrides},
    }


def stat(title: str, target: Json, **settings: Any) -> Json:
    """One large value."""
    options = {
        "colorMode": "background_solid" if "thresholds" in settings else "none",
        "graphMode": "none",
        "justifyMode": "center",
        "orientation": "auto",
        "percentChangeColorMode": "standard",
        "reduceOptions": {"calcs": ["last"], "fields": "", "values": False},
        "showPercentChange": False,
        "textMode": "value",
        "wideLayout": True,
    }
    return _panel("stat", title, [target], options, {"size": (6, 4)} | settings)


def table(title: str, target: Json, coloured: Sequence[str] = (), **settings: Any) -> Json:
    """Rows in the query's order. The `coloured` columns take their colour from `mappings`."""
    background = {"type": "color-background", "mode": "basic", "applyToRow": False}
    defaults = {
        "size": (24, 8),
        "custom": {"align": "left", "inspect": False, "minWidth": 70},
        "thresholds": steps("transparent"),
        "overrides": [override(coloured, {"custom.cellOptions": background})] if coloured else [],
    }
    options = {"cellHeight": "md", "frameIndex": 0, "showHeader": True}
    return _panel("table", title, [target], options, defaults | settings)


def graph(title: str, *targets: Json, **settings: Any) -> Json:
    """Series over time."""
    options = {
        "legend": {"calcs": [], "displayMode": "list", "placement": "bottom", "showLegend": True},
        "tooltip": {"mode": "multi", "sort": "none"},
    }
    custom = {"drawStyle": "line", "lineWidth": 2} | settings.pop("custom", {})
    defaults = {"size": (12, 8), "color": {"mode": "palette-classic"}, "custom": custom}
    return _panel("timeseries", title, targets, options, defaults | settings)


def choice(name: str, label: str, query: str) -> Json:
    """A variable whose values come from PostgreSQL."""
    own = {"type": "query", "name": name, "label": label, "datasource": POSTGRES, "refresh": 2}
    return own | {"query": " ".join(query.split()), "multi": False, "includeAll": False}


def dashboard(
    name: str, title: str, panels: Sequence[Json], variables: Sequence[Json] = (), **more: Any
) -> Json:
    """Lay the panels out in reading order, and let the user pick each data source they use."""
    placed, x, y, row_height = [], 0, 0, 0
    for number, panel in enumerate(panels, start=1):
        size = panel["gridPos"]
        if x + size["w"] > _COLUMNS:
            x, y, row_height = 0, y + row_height, 0
        placed.append(panel | {"id": number, "gridPos": size | {"x": x, "y": y}})
        x, row_height = x + size["w"], max(row_height, size["h"])
    sources = [
        {
            "type": "datasource",
            "name": variable,
            "label": label,
            "query": source["type"],
            "current": {"text": f"glycostream {label}", "value": f"glycostream-{variable}"},
        }
        for variable, label, source in (
            ("postgres", "PostgreSQL", POSTGRES),
            ("prometheus", "Prometheus", PROMETHEUS),
        )
        if any(panel["datasource"] == source for panel in panels)
    ]
    return {
        "uid": f"glycostream-{name}",
        "title": title,
        "description": NOTICE,
        "tags": [_TAG],
        "schemaVersion": 41,
        "timezone": "browser",
        "graphTooltip": 1,
        "annotations": {"list": []},
        "links": [link("glycostream", type="dashboards", tags=[_TAG])],
        "templating": {"list": [*sources, *variables]},
        "panels": placed,
        **more,
    }
