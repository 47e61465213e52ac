import re
import runpy

from tests.support.compose import CHECKOUT

PAGE = CHECKOUT / "docs/operator/settings.md"
VARIABLE = r"GLYCOSTREAM_\w*[A-Z]\b"


def test_the_page_is_what_the_settings_classes_give():
    script = runpy.run_path(str(CHECKOUT / "scripts" / "write_settings_page.py"))
    assert PAGE.read_text() == script["page"](), "run scripts/write_settings_page.py"


def test_every_variable_that_a_message_or_a_page_names_is_on_it():
    known = set(re.findall(VARIABLE, PAGE.read_text()))
    for path in (CHECKOUT / "deploy" / "grafana" / "provisioning").rglob("*.yaml"):
        known |= set(re.findall(VARIABLE, path.read_text()))  # Grafana reads these itself.
    patterns = (
        "README.md",
        "docs/**/*.md",
        "services/**/*.py",
        "streams/**/*.py",
        "models/**/*.py",
    )
    unknown = {
        (path.name, name)
        for pattern in patterns
        for path in CHECKOUT.glob(pattern)
        for name in set(re.findall(VARIABLE, path.read_text())) - known
    }
    assert unknown == set()
