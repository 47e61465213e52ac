"""A file being read, and what has become of each of its rows."""

from dataclasses import dataclass, field
from pathlib import Path

from glycostream.formats.files.options import ReadError, ReadOptions
from glycostream.formats.files.summary import FileSummary


@dataclass
class Origin:
    """A file being read. A row counts once: as rejected, else as used, else as skipped."""

    path: Path
    options: ReadOptions
    summary: FileSummary
    rows: int = 0
    lists_people: bool = False
    used: set[int] = field(default_factory=set)
    skipped: dict[int, str] = field(default_factory=dict)
    rejected: dict[int, str] = field(default_factory=dict)

    @property
    def stem(self) -> str:
        """The file's name without its endings."""
        name = Path(self.summary.name).name.removesuffix(".gz")
        return "".join(filter(str.isprintable, Path(name).stem)).strip()[:200] or "patient"

    def skip(self, line: int, reason: str) -> None:
        """Say why a row gives no event. It still counts as used if another of its cells does."""
        self.skipped.setdefault(line, reason)

    def zone(self, of_format: str | None = None) -> str | None:
        """The zone of the file's local times. None if it is unknown and not needed."""
        zone = self.options.timezone or of_format
        if zone is None and self.options.needs_zone:
            raise ReadError(
                "its times have no time zone. Pass the IANA name of the zone they were recorded "
                "in, like --timezone Europe/London"
            )
        return zone

    def settle(self) -> None:
        """Write the count of rows into the summary."""
        for line, problem in sorted(self.rejected.items()):
            self.summary.reject(line, problem)
        self.summary.used = len(self.used - self.rejected.keys())
        taken = self.used | self.rejected.keys()
        self.summary.skipped.update(why for line, why in self.skipped.items() if line not in taken)
        if empty := self.rows - len(taken | self.skipped.keys()):
            self.summary.skipped["no reading, dose or meal"] = empty
