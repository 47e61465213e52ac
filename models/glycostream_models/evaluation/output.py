"""Writes a run's two files."""

import json
from pathlib import Path
from typing import Any, Final

from glycostream_models.evaluation.report.page import render
from glycostream_models.evaluation.running import Results
from glycostream_models.evaluation.scoring import Scorer
from glycostream_models.evaluation.summary import summarise

JSON_FILE: Final = "evaluation.json"
REPORT_FILE: Final = "report.html"


def write_results(results: Results, out: Path) -> dict[str, Any]:
    """Score the results, write both files, and give the JSON's contents."""
    scorer = Scorer(results)
    summary = summarise(scorer)
    _write_whole(out / JSON_FILE, json.dumps(summary, allow_nan=False) + "\n")
    _write_whole(out / REPORT_FILE, render(scorer, summary))
    return summary


def _write_whole(path: Path, text: str) -> None:
    partial = path.with_name(f"{path.name}.partial")
    partial.write_text(text, encoding="utf-8")
    partial.replace(path)
