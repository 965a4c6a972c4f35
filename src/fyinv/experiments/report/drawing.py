"""What every figure shares: its style, its axes and how it becomes a PNG and a PDF."""

import io
import zlib
from typing import Any, NamedTuple

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator

from fyinv.experiments.report.names import METHODS

#: Where an error of zero is drawn on a log axis.
FLOOR = 1e-3
#: So many take less time to draw than worker processes do to start.
_FEW_PICTURES = 12
DASHES = ("-", "--", ":", "-.")
STYLE: dict[Any, Any] = {
    "font.size": 9.5,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#e6e6e6",
    "legend.frameon": False,
    "figure.constrained_layout.use": True,
    # Titles hold users' settings, where a dollar sign is not mathematics.
    "text.parse_math": False,
    # Publishers refuse Matplotlib's default of Type 3 fonts.
    "pdf.fonttype": 42,
}
_LOOKS = {
    "fy": ("#0057b8", "o"),
    "fy_sgd": ("#56b4e9", "o"),
    "fy_cv": ("#7b3fb5", "p"),
    "fy_refined": ("#009e73", "D"),
    "auto": ("#c1121f", "*"),
    "boosted": ("#00565e", "P"),
    "spa": ("#e69f00", "s"),
    "kka": ("#d55e00", "^"),
    "via": ("#cc79a7", "v"),
    "mom": ("#8c6d31", "<"),
    "suboptimality": ("#333333", "x"),
    "distance": ("#999933", ">"),
    "constant": ("#999999", "+"),
}
#: For methods of the user's own.
_SPARE = (("#aa4499", "h"), ("#117733", "X"), ("#332288", "d"), ("#882255", "8"), ("#44aa99", "H"))


class Picture(NamedTuple):
    """A finished figure; ``name`` is the stem of its file."""

    name: str
    caption: str
    figure: Figure

    @property
    def least_width(self) -> int:
        """Its text cannot be read in fewer pixels, so a narrower page scrolls it."""
        return round(54 * self.figure.get_figwidth())


def rendered(pictures: list[Picture]) -> dict[str, bytes]:
    """Return each picture's PNG and PDF by their paths in the report."""
    from joblib import Parallel, delayed

    files = Parallel(-1 if len(pictures) > _FEW_PICTURES else 1)(delayed(_files)(picture) for picture in pictures)
    return {path: data for pair in files for path, data in pair.items()}


def _files(picture: Picture) -> dict[str, bytes]:
    (name, caption, figure), png, pdf = picture, io.BytesIO(), io.BytesIO()
    with matplotlib.rc_context(STYLE):
        figure.savefig(png, format="png", dpi=130, metadata={"Software": None, "Description": caption})
        figure.set_layout_engine("none")  # The layout, which takes most of the time, is settled.
        figure.savefig(pdf, format="pdf", metadata={"CreationDate": None, "Subject": caption})
    return {f"figures/{name}.png": png.getvalue(), f"figures/{name}.pdf": pdf.getvalue()}


def look(method: str) -> dict[str, Any]:
    """Return the colour and marker that a method has in every figure."""
    colour, marker = _LOOKS.get(method) or _SPARE[zlib.crc32(method.encode()) % len(_SPARE)]
    return {"color": colour, "marker": marker}


def log_axis(axes: Axes, which: str) -> None:
    """Make an axis that already holds its data logarithmic, with plain numbers for labels."""
    getattr(axes, f"set_{which}scale")("log")
    axis = getattr(axes, f"{which}axis")
    low, high = axis.get_view_interval()
    steps = (1.0,) if high / low > 60 else (1.0, 2.0, 5.0) if high / low > 5 else (1, 1.5, 2, 3, 4, 5, 6, 8)
    axis.set_major_locator(LogLocator(subs=steps, numticks=9))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_locator(NullLocator())


def shared_legend(figure: Figure, columns: int) -> None:
    """Put each label of the figure's panels once under it."""
    found: dict[str, Any] = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        found |= zip(labels, handles, strict=True)
    order = list(METHODS.values())
    labels = sorted(found, key=lambda label: order.index(label) if label in order else len(order))
    if labels:
        columns = max(1, min(columns, columns * 16 // max(map(len, labels))))
        figure.legend([found[label] for label in labels], labels, loc="outside lower center", ncols=columns)
