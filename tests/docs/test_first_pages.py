"""The first pages' examples give the results that they promise."""

import json
import shlex

from tests.support.manual import DOCS, code_blocks
from tests.support.programs import run


def test_the_integrators_two_events_give_the_alert_that_is_shown(tmp_path, monkeypatch):
    page, heading = DOCS / "integrator/README.md", "Try your events with no services"
    [commands] = code_blocks(page, "sh", under=heading)
    [shown] = code_blocks(page, "json", under=heading)
    write, *events, _, replay, show = commands.splitlines()
    monkeypatch.chdir(tmp_path)
    (tmp_path / write.split()[2]).write_text("\n".join(events))
    assert run(*shlex.split(replay)[1:]).exit_code == 0
    [alert] = (tmp_path / show.split()[1]).read_text().splitlines()
    assert json.loads(shown).items() <= json.loads(alert).items()


def test_the_contributors_first_test_passes():
    [source] = code_blocks(DOCS / "contributor/README.md", "python")
    names = {}
    exec(source, names)
    [example] = [value for name, value in names.items() if name.startswith("test_")]
    example()
