from glycostream_schemas.alert_kinds import KINDS
from tests.support.manual import DOCS


def test_it_explains_every_kind_of_alert_in_the_ward_pages_words():
    page = (DOCS / "nurse/README.md").read_text(encoding="utf-8")
    assert [kind for kind, row in KINDS.items() if f"{row.sign} {row.label}" not in page] == []
