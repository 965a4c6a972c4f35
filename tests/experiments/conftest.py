"""Two savings of time: Hydra composes equal settings once, and figures are rendered only where a test looks at one."""

import copy
from pathlib import Path

import pytest
from hydra._internal.config_loader_impl import ConfigLoaderImpl
from matplotlib.figure import Figure

_composed = {}


@pytest.fixture(scope="module", autouse=True)
def _savings(request):
    compose = ConfigLoaderImpl.load_configuration

    def composed_once(loader, config_name, overrides, run_mode, *arguments, **settings):
        own = [path.read_bytes() for path in sorted(Path("conf").rglob("*.yaml"))]
        key = str((loader.get_search_path(), own, overrides, run_mode)).replace(str(Path.cwd()), "")
        if key not in _composed:
            _composed[key] = compose(loader, config_name, overrides, run_mode, *arguments, **settings)
        config = copy.deepcopy(_composed[key])
        config.hydra.runtime.cwd = str(Path.cwd())
        return config

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(ConfigLoaderImpl, "load_configuration", composed_once)
        if not getattr(request.module, "RENDERS", False):
            patch.setattr(Figure, "savefig", lambda *arguments, **settings: None)
        yield
