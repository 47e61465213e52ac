"""A patient's state as a fold over their timeline, with no I/O and no clock of its own."""

from glycostream_streams.engine.fold import Engine
from glycostream_streams.engine.outputs import Output, Outputs
from glycostream_streams.engine.patient import NewerState

__all__ = ["Engine", "NewerState", "Output", "Outputs"]
