import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

pytest_plugins = ["command_fixtures"]

os.environ.setdefault("MLFLOW_DISABLE_TELEMETRY", "true")
os.environ.setdefault("DVC_NO_ANALYTICS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")
if os.environ.get("FYINV_DATA_DIR"):
    # Many tests change the working folder.
    os.environ["FYINV_DATA_DIR"] = str(Path(os.environ["FYINV_DATA_DIR"]).resolve())

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=40,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data_dir():
    if not os.environ.get("FYINV_DATA_DIR"):
        pytest.skip("needs the public data sets: set FYINV_DATA_DIR to the folder that holds them")
    return Path(os.environ["FYINV_DATA_DIR"])
