"""Gives each recording its patient id."""

from pathlib import Path

from glycostream.formats.files.log import Log
from glycostream.formats.files.options import ReadError
from glycostream.formats.files.origin import Origin


class Names:
    """Keeps two people from sharing an id within one reading. `given` is that of --patient."""

    def __init__(self, given: str | None) -> None:
        self._given = given
        self._people: set[str] = set()
        self._folders: dict[str, list[Path]] = {}

    def patient_id(self, log: Log, origins: list[Origin]) -> str:
        """Name a log. An id that its files do not show is noted on each. Raises ReadError."""
        if self._given:
            self._people.update([log.person] if log.person else [])
            if len(self._people) > 1:
                raise ReadError("--patient names one person, but the files hold several")
            return self._given
        if log.patient_id is None:
            patient_id = log.anonymous_id()
            for origin in origins if log.entries else ():
                origin.summary.note(f"the patient's id is {patient_id}; --patient sets another")
            return patient_id
        return log.patient_id if log.person else self._by_folder(log.patient_id, log.origin)

    def _by_folder(self, name: str, origin: Origin) -> str:
        """Files of one name in different folders are different patients."""
        seen, folder = self._folders.setdefault(name, []), origin.path.resolve().parent
        if folder not in seen:
            seen.append(folder)
        if folder == seen[0]:
            return name
        patient_id = f"{name}~{seen.index(folder) + 1}"
        origin.summary.note(f"a file elsewhere has the same name, so this patient is {patient_id}")
        return patient_id
