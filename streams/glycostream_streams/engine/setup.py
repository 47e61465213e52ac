"""What an engine is given once, and shares with every patient and batch."""

from collections.abc import Callable
from dataclasses import dataclass

from glycostream_models.interface import Models, PatientView
from glycostream_models.physiology import Body
from glycostream_streams.settings import SiteSettings

Observer = Callable[[str, PatientView, int], None]


@dataclass(frozen=True, slots=True)
class Setup:
    """The site's settings, the models, and whoever watches the models' inputs."""

    site: SiteSettings
    models: Models
    observer: Observer | None = None
    night_observer: Observer | None = None
    physiology: bool = False  # Report it at every 5-minute mark.
    body: type[Body] = Body
