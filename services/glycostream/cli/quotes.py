"""Takes the quotes off values that come from Compose's raw env files.

The raw format keeps a secret's `$` and ` #`, and its quotes too. A site whose file has
`NAME="value"` must go on getting `value`, or it would sign its pages with the wrong secret.
"""

from collections.abc import MutableMapping


def strip_quotes(environment: MutableMapping[str, str]) -> None:
    """Under GLYCOSTREAM_STRIP_QUOTES, take one pair of quotes off each value that is in quotes."""
    if environment.get("GLYCOSTREAM_STRIP_QUOTES") != "true":
        return
    for name, value in list(environment.items()):
        text = value.strip()
        if len(text) > 1 and text[0] == text[-1] and text[0] in "'\"":
            environment[name] = text[1:-1]
