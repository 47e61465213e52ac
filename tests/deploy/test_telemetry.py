import subprocess
import sys


def test_loading_the_models_starts_no_telemetry(tmp_path):
    """It would leave a device id in the home, and a session file in TMPDIR."""
    code = "from glycostream_models.serving import load_models; load_models()"
    env = {"HOME": str(tmp_path), "TMPDIR": str(tmp_path), "OMP_NUM_THREADS": "1"}
    subprocess.run([sys.executable, "-c", code], env=env, check=True)
    assert list(tmp_path.iterdir()) == []
