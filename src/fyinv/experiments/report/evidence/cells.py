"""Logged fits grouped into cells: the replications of one setting, and nothing else."""

import json
import math
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from fyinv.experiments._runs import flatten
from fyinv.experiments.report.evidence import published
from fyinv.experiments.report.names import METHODS, METRICS, NOISES, number, rank
from fyinv.experiments.results import COLUMNS, RUN_COLUMNS, TIMES

SCORED = ("ok", "not_converged", "inaccurate", "degenerate", "poor", "misfit")
#: In the units of the shipped problems, a smaller error is what a solver leaves of zero.
_ZERO = 1e-8
_SIMULATED = (*published.EXAMPLES, "simulated_city", "demand", "vehicle_routing")
# Shown in their own right, so they never go into a label.
_AXES = {
    *("problem.years", "problem.features", "problem.split", "problem.title", "problem.data", "problem.file"),
    *("method.title", "method.lam"),
}

Item = TypeVar("Item")
GroupKey = TypeVar("GroupKey", bound=Hashable)


def grouped(items: Iterable[Item], key: Callable[[Item], GroupKey]) -> dict[GroupKey, list[Item]]:
    """Return the items by key, in the order in which the keys first appear."""
    groups: dict[GroupKey, list[Item]] = defaultdict(list)
    for item in items:
        groups[key(item)].append(item)
    return dict(groups)


class Estimate(NamedTuple):
    """A centre and the half-width of its 95% interval, which is NaN below two fits."""

    value: float
    half: float
    fits: int

    def __str__(self) -> str:
        return number(self.value) + (f" ± {number(self.half)}" if self.fits > 1 else "")


@cache
def _student(count: int) -> float:
    return float(stdtrit(count - 1, 0.975))


def estimate(values: np.ndarray, robust: bool = False) -> Estimate:
    """Return the mean of the finite ``values``, or their median if ``robust``, with a Student interval."""
    values = values[np.isfinite(values)]
    count = len(values)
    if count < 2:
        return Estimate(float(values[0]) if count else math.nan, math.nan, count)
    centre = float(np.median(values) if robust else values.mean())
    # At a normal law, 1.4826 turns the median deviation into σ, and a median's error is 1.2533 of a mean's.
    spread = 1.4826 * 1.2533 * np.median(np.abs(values - centre)) if robust else values.std(ddof=1)
    return Estimate(centre, float(_student(count) * spread / math.sqrt(count)), count)


@dataclass(eq=False)
class Setting:
    """Everything that a run fixes but n and λ, with labels that tell it from the other logged settings."""

    problem: str
    title: str
    noise: str
    method: str
    grid: str
    years: float | None
    features: str
    split: str
    data_key: str
    config: dict[str, Any]
    changed: set[str]
    #: The function behind each of the user's own metrics.
    metrics: dict[str, str]
    data_label: str = ""
    method_label: str = ""

    @property
    def simulated(self) -> bool:
        return self.problem in _SIMULATED or self.noise != "observed"

    @property
    def heading(self) -> str:
        """The problem's name, which says so if its data are simulated."""
        unsaid = self.simulated and "simulated" not in self.title.lower()
        return f"{self.title} (simulated)" if unsaid else self.title

    @property
    def scenario(self) -> str:
        """The noise, features, split and any changed data settings, in words."""
        parts = (
            NOISES.get(self.noise, "" if self.noise in ("observed", "") else f"noise {self.noise}"),
            self.features and f"{self.features} features",
            {"random": "random splits", "time": "split by time"}.get(self.split, self.split),
            self.data_label,
        )
        return ", ".join(filter(None, parts))

    @property
    def period(self) -> str:
        return f"{self.years:g} y" if self.years else ""

    @property
    def name(self) -> str:
        return METHODS.get(self.method, self.method) + (f" [{self.method_label}]" if self.method_label else "")

    @property
    def resolution(self) -> float:
        """The least gap that counts: in a user's units, any at all."""
        return _ZERO if self.problem in (*_SIMULATED, "uber") else 0.0

    @property
    def departures(self) -> set[str]:
        """The changed settings of the method that can change a finished fit."""
        return {key for key in self.changed if key.startswith("method.")} - {"method.time_limit"}

    @property
    def as_published(self) -> bool:
        """Whether the data follow the paper's design."""
        changed = {key for key in self.changed if key.startswith(("problem.", "noise."))}
        return (
            self.problem in (*published.EXAMPLES, "uber")
            and self.noise in (*NOISES, "observed")
            and changed <= {"problem.test_size", "problem.data_dir", *published.DESIGN}
            and all(self.config[key] in ok for key, ok in published.DESIGN.items() if key in self.config)
        )


@dataclass(eq=False)
class Cell:
    """The fits of one setting at one n and λ."""

    setting: Setting
    n: int
    lam: float | None
    run_id: str
    columns: Mapping[str, np.ndarray]

    @property
    def fits(self) -> int:
        return len(self.columns["status"])

    @property
    def statuses(self) -> Counter[str]:
        return Counter(self.columns["status"])

    @property
    def failed(self) -> int:
        return int((~self.columns["scored"]).sum())

    @property
    def degenerate(self) -> bool:
        """Whether most fits collapsed to θ = 0, so that their decisions come from a solver's rounding."""
        return 2 * self.statuses["degenerate"] > self.fits

    @property
    def normalized(self) -> bool:
        """Whether this is a baseline whose one change, beside its time limit, keeps θ from collapsing."""
        return self.setting.departures == {"method.normalize"}

    @property
    def trouble(self) -> str:
        """The fits that were not plainly ok, such as "3/100 unbounded"."""
        found = sorted(self.statuses.items())
        return ", ".join(f"{k}/{self.fits} {status.replace('_', ' ')}" for status, k in found if status != "ok")

    @property
    def size(self) -> float:
        """What a published table has across it: the years of data, or else n."""
        return self.setting.years or self.n

    @property
    def at_published_lam(self) -> bool:
        wanted = published.lam(self.setting.problem, self.setting.noise)
        # The refined fit only starts from its λ, so the default serves for every table.
        default = self.setting.method == "fy_refined" and self.lam == 0.1
        return self.lam is None or default or math.isclose(self.lam, wanted)

    @property
    def name(self) -> str:
        """The method, with its λ unless that is the published one."""
        return self.setting.name + ("" if self.at_published_lam else f", λ = {self.lam:g}")

    @property
    def place(self) -> str:
        setting = self.setting
        return ", ".join(filter(None, (setting.heading, setting.scenario, setting.period or f"n = {self.n:,}")))

    def within(self, replications: np.ndarray) -> "Cell":
        """Return the cell with only these replications."""
        kept = np.isin(self.columns["replication"], replications)
        return replace(self, columns={name: column[kept] for name, column in self.columns.items()})

    def measured(self, metric: str) -> bool:
        return bool(np.isfinite(self.columns[metric][self.columns["scored"]]).any())

    def estimate(self, metric: str) -> Estimate:
        """Summarise the fits that gave a result. Times take the median: a first fit includes start-up."""
        return estimate(self.columns[metric][self.columns["scored"]], robust=metric in TIMES)


def from_fits(fits: pd.DataFrame) -> list[Cell]:
    """Return the cells of the store's table of fits, sorted by problem, noise, method, λ and n."""
    fits = fits.reset_index(drop=True)
    settings = {row["settings"]: _setting(row) for row in fits.drop_duplicates("settings").to_dict("records")}
    for row in fits.drop_duplicates(["settings", "config"]).to_dict("records"):
        settings[row["settings"]].metrics |= json.loads(row["config"]).get("metrics", {})
    label(list(settings.values()))
    added = fits.columns.difference([*COLUMNS, *RUN_COLUMNS])
    columns = {name: fits[name].to_numpy(float) for name in (*METRICS, *added, "replication")}
    columns |= {name: fits[name].fillna("").to_numpy(object) for name in ("status", "message", "code", "run_id")}
    # Our methods compute in this process, so what wall time exceeds their CPU time went to other work.
    busy = np.fmin(1.0, fits["cpu_seconds"] / fits["fit_seconds"]).where(fits["method"].isin(METHODS), 1.0)
    busy = busy.mask(fits["variant"].str.contains(r"method\.solver=", na=False), 1.0).to_numpy()
    columns |= {name: columns[name] * busy for name in ("fit_seconds", "solve_seconds")}
    # At its time limit one method has nothing to show, and another returns the best θ so far.
    stopped_with_result = (fits["status"] == "time_limit") & fits["decision_error"].notna()
    columns["scored"] = (fits["status"].isin(SCORED) | stopped_with_result).to_numpy()
    cells = []
    for (key, n, lam), rows in fits.groupby(["settings", "n", fits["lam"].fillna(-1)]).indices.items():
        own = {name: column[rows] for name, column in columns.items()}
        cells.append(Cell(settings[key], int(n), None if lam < 0 else float(lam), own["run_id"][-1], own))
    return sorted(cells, key=_order)


def tabulated(cells: list[Cell]) -> list[Cell]:
    """Leave out the points of λ grids, except the published λ where no run of its own covers it."""

    def address(cell: Cell) -> tuple[object, ...]:
        return cell.setting.data_key, cell.n, cell.name

    chosen = {address(cell): cell for cell in cells if cell.setting.grid and cell.at_published_lam}
    covered = {address(cell) for cell in cells if not cell.setting.grid}
    return [
        cell
        for cell in cells
        if not cell.setting.grid or (chosen.get(address(cell)) is cell and address(cell) not in covered)
    ]


def sweeps(cells: list[Cell]) -> list[dict[int, list[Cell]]]:
    """Return each setting that was run along λ, as its cells in order of λ for each n."""
    found = []
    for setting, own in grouped((c for c in cells if c.lam is not None), lambda c: c.setting).items():
        lines = grouped(own, lambda cell: cell.n)
        lines = {n: lines[n] for n in sorted(lines) if len(lines[n]) >= (2 if setting.grid else 3)}
        if lines:
            found.append(lines)
    return found


def _order(cell: Cell) -> tuple[Any, ...]:
    setting = cell.setting
    data = (setting.features != "paper", setting.features, setting.split, setting.data_label)
    method = (rank(setting.method, METHODS), setting.method_label, setting.grid)
    return (setting.problem, rank(setting.noise, NOISES), data, method, cell.lam or 0, cell.size, cell.n)


def _setting(row: Mapping[Any, Any]) -> Setting:
    words = ("problem", "title", "noise", "method", "grid", "features", "split", "variant")
    text = {name: "" if pd.isna(row[name]) else str(row[name]) for name in words}
    config = json.loads(row["config"])
    config = {key: value for key, value in config.items() if key not in ("lambda_grid", "metrics")}
    variant = text.pop("variant")
    if text["problem"] == "own":  # Each table of a user's is a problem of its own.
        text["problem"] += f": {text['title']}"
    return Setting(
        **text,
        years=None if pd.isna(row["years"]) else float(row["years"]),
        data_key=row["data_settings"],
        config=flatten(config),
        changed=set(re.findall(r"(?:^| )((?:problem|noise|method)\.[\w.]+)=", variant)),
        metrics={},
    )


def label(settings: list[Setting], but: str = "") -> None:
    """Name the changed settings, and any that differ among runs: a config file may have been edited.

    ``but`` is a key to leave unnamed or, if it ends in a dot, a group of keys.
    """
    keys = {key for setting in settings for key in (*setting.config, *setting.changed)}
    unnamed = sorted(key for key in keys if key == but or (but.endswith(".") and key.startswith(but)))
    for peers in grouped(settings, lambda s: (s.problem, s.noise)).values():
        for setting, text in zip(peers, _differences(peers, unnamed, of_method=False), strict=True):
            setting.data_label = text
    for peers in grouped(settings, lambda s: (s.problem, s.noise, s.method)).values():
        for setting, text in zip(peers, _differences(peers, unnamed, of_method=True), strict=True):
            setting.method_label = text

    def data(setting: Setting) -> tuple[Any, ...]:
        values = (str(setting.config.get(key)) for key in unnamed if not key.startswith("method."))
        return setting.problem, setting.scenario, setting.years, *values

    # The same config on different input files, or drawn by different code.
    for peers in grouped(settings, data).values():
        if len({setting.data_key for setting in peers}) > 1:
            files = {setting.data_key: setting.config.get("problem.file") for setting in peers}
            for setting in peers:
                named = len(set(files.values())) == len(files) and files[setting.data_key]
                setting.data_label = f"{setting.data_label} {named or f'data {setting.data_key[:6]}'}".strip()


def _differences(peers: list[Setting], unnamed: list[str], of_method: bool) -> list[str]:
    keys = {key for peer in peers for key in (*peer.config, *peer.changed)} - _AXES - {*unnamed}
    keys = {key for key in keys if key.startswith("method.") == of_method}
    if len({peer.config.get("method.time_limit") for peer in peers}) == 1:
        keys.discard("method.time_limit")
    varying = {key for key in keys if len({repr(peer.config.get(key)) for peer in peers}) > 1}
    # A difference that the overrides account for need not be repeated on the runs that lack it.
    unexplained = {key for key in varying if len({repr(p.config.get(key)) for p in peers if key not in p.changed}) > 1}
    return [
        " ".join(
            f"{key.removeprefix('method.')}={peer.config.get(key)}"
            for key in sorted(keys & (peer.changed | unexplained))
        )
        for peer in peers
    ]
