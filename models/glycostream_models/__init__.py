"""Physiology and the prediction models. Internal: only the model folder format is stable."""

import os

# Without this, set before it loads, ONNX Runtime sends reports of its use to Microsoft.
os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")
