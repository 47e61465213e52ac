"""Writes the contract as JSON Schemas: python -m glycostream_schemas.json_schemas FOLDER"""

import json
import sys
from pathlib import Path
from typing import Any, Final

from pydantic import BaseModel

from glycostream_schemas import outputs, topics
from glycostream_schemas.events import EVENT_CLASSES

_DIALECT: Final = "https://json-schema.org/draft/2020-12/schema"
_OUTPUTS: Final[dict[str, type[BaseModel]]] = {
    topics.FORECASTS: outputs.Forecast,
    topics.NIGHTLY: outputs.NightRisk,
    topics.EXPLANATIONS: outputs.Explanation,
    topics.ALERTS: outputs.Alert,
    topics.REJECTED: outputs.Rejection,
    topics.HEARTBEATS: outputs.Heartbeat,
}


def schemas_by_topic() -> dict[str, dict[str, Any]]:
    """Describe the records of each public topic."""
    schemas = {topic: _input_schema(topic) for topic in topics.INPUTS}
    schemas |= {topic: model.model_json_schema() for topic, model in _OUTPUTS.items()}
    return {topic: {"$schema": _DIALECT, **schema} for topic, schema in schemas.items()}


def _input_schema(topic: str) -> dict[str, Any]:
    definitions: dict[str, Any] = {}
    choices = []
    for model in EVENT_CLASSES.values():
        if model.topic == topic:
            schema = model.model_json_schema()
            schema["required"].insert(0, "type")  # Python's classes know their own; JSON must say.
            definitions |= schema.pop("$defs", {}) | {model.__name__: schema}
            choices.append({"$ref": f"#/$defs/{model.__name__}"})
    return {"title": topic, "oneOf": choices, "$defs": definitions}


if __name__ == "__main__":
    for name, document in schemas_by_topic().items():
        Path(sys.argv[1], f"{name}.json").write_text(json.dumps(document, indent=2) + "\n")
