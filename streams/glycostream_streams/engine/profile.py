"""Who a patient is to the hospital: admitted or not, where, and with which limits."""

from typing import Any, NamedTuple

import msgspec

from glycostream_streams.engine.times import LONG_AGO
from glycostream_streams.settings import SiteSettings


class Limits(NamedTuple):
    """Alert limits in mg/dL."""

    urgent_low: float
    low: float
    high: float


class Profile(msgspec.Struct, array_like=True, frozen=True, gc=False):
    """Stored, so fields keep their order. None means that the site's default applies."""

    admitted: bool = False
    discharged: bool = False
    status_at: int = LONG_AGO
    updated_at: int = LONG_AGO
    timezone: str | None = None
    weight_kg: float | None = None
    age_years: float | None = None
    ward: str | None = None
    bed: str | None = None
    urgent_low: float | None = None
    low: float | None = None
    high: float | None = None

    def limits(self, site: SiteSettings) -> Limits:
        """Combine the patient's own limits with the site's."""
        urgent_low = self.urgent_low or site.urgent_low_mg_dl
        low = max(self.low or site.low_mg_dl, urgent_low)
        return Limits(urgent_low, low, self.high or site.high_mg_dl)

    def after_admission(self, at: int, admission: dict[str, Any]) -> "Profile | None":
        """Admit or update. None where the admission belongs to a stay that has ended."""
        from_device = admission.get("update_only", False)
        if self.discharged and (from_device or at < self.status_at):
            return None
        base = Profile() if self.discharged else self
        given = {name: admission[name] for name in _DETAILS if name in admission}
        by_hospital = base.status_at != LONG_AGO
        if from_device:
            if by_hospital:
                del given["timezone"]
        elif at < base.updated_at:
            # A delayed or repeated admission must not move the patient back to an old bed.
            given = {name: value for name, value in given.items() if getattr(base, name) is None}
        else:
            given |= {"status_at": base.status_at if by_hospital else at, "updated_at": at}
        if "thresholds" in admission and (from_device or at >= base.updated_at):
            given |= {name: admission["thresholds"].get(name) for name in Limits._fields}
        return msgspec.structs.replace(base, admitted=True, **given)

    def after_discharge(self, at: int) -> "Profile | None":
        """Discharge. None where that is old news, or belongs to an earlier stay."""
        if self.discharged or at < self.status_at:
            return None
        return msgspec.structs.replace(self, discharged=True, status_at=at)


_DETAILS = ("timezone", "weight_kg", "age_years", "ward", "bed")
