"""What the pager's file may say, and which route an alert takes."""

from typing import Annotated, Final, Self

from pydantic import AfterValidator, Field, StringConstraints, model_validator

from glycostream.pager.receivers import AnyReceiver, PagerDuty
from glycostream.pager.receivers.base import Section
from glycostream.pager.secrets import web_address
from glycostream_schemas.alert_kinds import KINDS, AlertKind, severities_of
from glycostream_schemas.fields import Severity

VERSION: Final = 1


def plain_ward(ward: str | None) -> str:
    """Spell a ward so that "ICU" and "icu " are one."""
    return (ward or "").strip().casefold()


class Escalation(Section):
    """Who else is paged when a critical alert stays unacknowledged."""

    after_min: float = Field(gt=0, le=120)
    to: list[str] = Field(min_length=1)


class Route(Section):
    """Who is paged for the alerts that meet every condition given."""

    wards: list[Annotated[str, AfterValidator(plain_ward)]] | None = Field(None, min_length=1)
    severities: list[Severity] | None = Field(None, min_length=1)
    kinds: list[AlertKind] | None = Field(None, min_length=1)
    to: list[str]
    escalate: Escalation | None = None

    def matches(self, ward: str | None, kind: AlertKind, severity: Severity) -> bool:
        """An `info` alert is a worklist entry, and matches only where it is asked for by name."""
        return (
            (self.wards is None or plain_ward(ward) in self.wards)
            and (self.kinds is None or kind in self.kinds)
            and (self.severities is None or severity in self.severities)
            and (severity != "info" or bool(self.kinds or self.severities))
        )

    def everyone(self) -> list[str]:
        """List its receivers, with those that it escalates to."""
        return self.to + (self.escalate.to if self.escalate else [])


class WardSilence(Section):
    """When `no_data` warnings become one page for their ward."""

    beds: int = Field(default=3, ge=2)
    gather_min: float = Field(default=5, ge=0, le=30)


class DeadMansSwitch(Section):
    """Who is told, again and again, that all is well."""

    to: str
    every_s: float = Field(default=30, ge=0.1, le=3600)


class Config(Section):
    """The whole file."""

    version: int
    ward_url: Annotated[str, AfterValidator(web_address)] | None = None
    receivers: dict[Annotated[str, StringConstraints(pattern=r"^[\w.-]{1,64}$")], AnyReceiver]
    routes: list[Route] = Field(min_length=1)
    ward_silence: WardSilence = WardSilence()
    dead_mans_switch: DeadMansSwitch | None = None

    def route_for(self, ward: str | None, kind: AlertKind, severity: Severity) -> Route | None:
        """Give the first route that matches.

        A kind that no route names takes its `default_route`, because the file may be older than it.
        """
        default = KINDS[kind].default_route
        if default and not any(kind in (route.kinds or ()) for route in self.routes):
            return self.route_for(ward, default, KINDS[default].severity)
        return next((route for route in self.routes if route.matches(ward, kind, severity)), None)

    @model_validator(mode="after")
    def _names_are_known(self) -> Self:
        uses = [(f"route {n}", route.everyone()) for n, route in enumerate(self.routes, 1)]
        if switch := self.dead_mans_switch:
            uses.append(("dead_mans_switch", [switch.to]))
            if isinstance(self.receivers.get(switch.to), PagerDuty):
                raise ValueError("dead_mans_switch: PagerDuty would page for every heartbeat")
        for place, names in uses:
            if unknown := [name for name in names if name not in self.receivers]:
                known = ", ".join(self.receivers) or "none"
                raise ValueError(f"{place}: no receiver is called {unknown[0]} (there are {known})")
        return self

    @model_validator(mode="after")
    def _no_alert_falls_through(self) -> Self:
        named = {ward for route in self.routes for ward in route.wards or ()}
        taken: dict[int, set[Severity]] = {}
        for ward in ("\0any other", *named):
            for kind, severity in _possible_alerts():
                if route := self.route_for(ward, kind, severity):
                    taken.setdefault(id(route), set()).add(severity)
                elif severity != "info":
                    raise ValueError(
                        f"no route takes a {severity} {kind} from every ward; "
                        "end the routes with one that has only `to`"
                    )
        for number, route in enumerate(self.routes, 1):
            if problem := _flaw(route, taken.get(id(route), set())):
                raise ValueError(f"route {number}: {problem}")
        return self


def _possible_alerts() -> list[tuple[AlertKind, Severity]]:
    return [(kind, severity) for kind in KINDS for severity in severities_of(kind)]


def _flaw(route: Route, severities: set[Severity]) -> str | None:
    if not severities:
        return "no alert can reach it; the first route that matches decides"
    if "critical" in severities and not route.to:
        return "it would page nobody for a critical alert"
    if route.escalate and "critical" not in severities:
        return "only critical alerts escalate, and none reaches it"
    if route.escalate and set(route.escalate.to) <= set(route.to):
        return "it escalates to nobody who was not paged already"
    return None
