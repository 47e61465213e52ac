import os

# Two test processes and their servers share the cores. This must be set before NumPy loads.
os.environ.setdefault("OMP_NUM_THREADS", "1")

pytest_plugins = ["tests.support.servers"]
