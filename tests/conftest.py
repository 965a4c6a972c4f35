import gc
import os
import shutil
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

pytest_plugins = ["browsers", "command_fixtures"]

os.environ.setdefault("MLFLOW_DISABLE_TELEMETRY", "true")
os.environ.setdefault("DVC_NO_ANALYTICS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")
if os.environ.get("FYINV_DATA_DIR"):
    # Many tests change the working folder.
    os.environ["FYINV_DATA_DIR"] = str(Path(os.environ["FYINV_DATA_DIR"]).resolve())

# The libraries hold millions of objects, which each full collection of garbage would visit: here and in children.
gc.set_threshold(200_000)
os.environ["PYTHONPATH"] = os.pathsep.join(
    filter(None, [os.environ.get("PYTHONPATH"), str(Path(__file__).with_name("startup"))])
)

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=20,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


#: These files start first, so that neither worker is left with a long one at the end.
SLOWEST = [
    "test_stages.py",
    "test_methods.py",
    "test_inverse.py",
    "test_study.py",
    "test_workers.py",
    "test_cvxpy_models.py",
    "test_run.py",
    "test_docs.py",
    "test_damage.py",
    "test_boosted.py",
    "test_dashboard.py",
    "test_trips.py",
    "test_own.py",
    "test_worked_problems.py",
    "test_commands.py",
]


def pytest_collection_modifyitems(items):
    places = {name: place for place, name in enumerate(SLOWEST)}
    items.sort(key=lambda item: places.get(item.path.name, len(places)))


def pytest_collection_finish():
    gc.freeze()


@pytest.fixture(scope="session")
def add_store(tmp_path_factory):
    """Give a folder an empty MLflow store, and return its path. Creating one takes seconds, so these are copies."""
    from fyinv.experiments.store import _create

    empty = tmp_path_factory.mktemp("store") / "mlflow.db"
    _create(empty)

    def add_store(folder, name="outputs/mlflow.db"):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        return shutil.copy(empty, folder / name)

    return add_store


@pytest.fixture(scope="session")
def data_dir():
    if not os.environ.get("FYINV_DATA_DIR"):
        pytest.skip("needs the public data sets: set FYINV_DATA_DIR to the folder that holds them")
    return Path(os.environ["FYINV_DATA_DIR"])
