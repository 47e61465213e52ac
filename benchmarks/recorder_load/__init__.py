"""The parts of recorder_cost.py."""
