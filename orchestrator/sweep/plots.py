"""A plot per metric: one varied key along x, and a series for each combination of the others."""

import contextlib
import itertools
import math
import textwrap
import warnings
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from orchestrator.errors import printable
from orchestrator.results import METRICS
from orchestrator.sweep.means import Group
from orchestrator.sweep.measures import MEASURES, metric
from orchestrator.sweep.vary import is_number, show

_STYLE = {
    "text.parse_math": False,
    "svg.hashsalt": "gt-tsch",
    "pdf.fonttype": 42,  # TrueType: publishers refuse the default, Type 3
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-6, 9),
    "axes.titlesize": 11,
    "grid.color": "#e4e4e4",
    "legend.frameon": False,
    "legend.fontsize": 9,
    "legend.title_fontsize": 9,
}
# Okabe and Ito's colours. The three cycles' lengths share no factor, so series stay distinct.
_COLOURS = ("#0072b2", "#e69f00", "#d55e00", "#009e73", "#cc79a7", "#56b4e9", "#333333")
_MARKERS = ("o", "s", "^", "D", "v")
_DASHES = ("-", "--", "-.", ":")
_MAX_TICKS = 12
_MAX_LEGEND = 40
_LOG_SPAN = 50
_LINE_CHARS = 80


class Chart:
    """The layout that all of a sweep's plots share."""

    def __init__(self, varied: Sequence[str], groups: Sequence[Group], x_label: str = "") -> None:
        columns = [_distinct([g.values[n] for g in groups]) for n in range(len(varied))]
        # Along x goes the first key whose values are numbers, else the first that changes.
        changing = [n for n, column in enumerate(columns) if len(column) > 1]
        numeric = [n for n in changing if all(map(is_number, columns[n]))]
        x = next(iter([*numeric, *changing, *range(len(varied))]), None)
        others = [n for n in range(len(varied)) if n != x]
        self._numeric = bool(numeric)
        self._x_label = x_label or ("" if x is None else printable(varied[x], _LINE_CHARS))
        self._ticks: list[Any] = ["all runs"] if x is None else columns[x]
        self._legend_title = ", ".join(printable(varied[n], 40) for n in others)
        self._series: dict[str, list[tuple[float, Group]]] = {}
        self._labels: dict[str, str] = {}
        for group in groups:
            values = [group.values[n] for n in others]
            self._labels[repr(values)] = ", ".join(show(value, 36) for value in values)
            tick = self._ticks[0] if x is None else group.values[x]
            place = tick if numeric else self._ticks.index(tick)
            self._series.setdefault(repr(values), []).append((place, group))

    def draw(self, axes: Axes, key: str) -> None:
        shown, width = metric(key), 0.8 / len(self._series)
        looks = zip(*map(itertools.cycle, (_COLOURS, _MARKERS, _DASHES)), strict=True)
        for number, points in enumerate(self._series.values()):
            colour, marker, dashes = next(looks)
            xs, groups = zip(*sorted(points, key=lambda point: point[0]), strict=True)
            means, halves = (
                [math.nan if value is None else value * shown.scale for value in values]
                for values in zip(*(group.estimate(key) for group in groups), strict=True)
            )
            if self._numeric:
                line: dict[str, Any] = {"marker": marker, "linestyle": dashes, "fillstyle": "none"}
                axes.errorbar(xs, means, halves, color=colour, capsize=3, elinewidth=0.9, **line)
            else:
                shifted = [x - 0.4 + width * (number + 0.5) for x in xs]
                hatch = ("", "//", "..", "xx")[number // len(_COLOURS) % 4]
                axes.bar(shifted, means, width * 0.9, color=colour, hatch=hatch)
                axes.errorbar(shifted, means, halves, fmt="none", ecolor="black", capsize=3)
        if all(g.estimate(key).mean is None for s in self._series.values() for _, g in s):
            axes.text(0.5, 0.5, "no values", ha="center", transform=axes.transAxes)
        if key in MEASURES:  # any other number may be tiny, or negative
            top = max(axes.get_ylim()[1], 1)
            axes.set_ylim(-0.02 * top if self._numeric else 0, 104 if key == "pdr" else top * 1.03)
        axes.set_ylabel(f"{shown.label} ({shown.unit})" if shown.unit else shown.label)
        axes.set_xlabel(self._x_label)
        axes.grid(axis="y")
        self._mark_x(axes)

    def _mark_x(self, axes: Axes) -> None:
        ticks = self._ticks
        if self._numeric:
            log = min(ticks) > 0 and max(ticks) >= _LOG_SPAN * min(ticks)
            scaled = sorted(map(math.log, ticks) if log else ticks)
            gap = min(b - a for a, b in itertools.pairwise(scaled)) / (scaled[-1] - scaled[0])
            if log:
                axes.set_xscale("log")
                axes.minorticks_off()
                axes.xaxis.set_major_formatter("{x:g}")
            if gap >= 1 / _MAX_TICKS:
                axes.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
            return
        room = max(1, _LINE_CHARS * 3 // 4 // len(ticks))
        wrapped = [textwrap.wrap(show(tick, 60), room, break_long_words=False) for tick in ticks]
        step = math.ceil(len(ticks) / (3 * _MAX_TICKS))
        places = range(0, len(ticks), step)
        if all(len(lines) <= 4 and all(len(line) <= room for line in lines) for lines in wrapped):
            axes.set_xticks(places, ["\n".join(lines) for lines in wrapped[::step]])
        else:
            labels = [show(tick, 24) for tick in ticks[::step]]
            axes.set_xticks(places, labels, rotation=35, ha="right", rotation_mode="anchor")
        margin = 1.2 if len(ticks) == 1 else 0.6
        axes.set_xlim(-margin, len(ticks) - 1 + margin)

    def add_legend(self, figure: Figure, axes: Axes, chars: int) -> None:
        """Below the plot, which keeps its size. `chars` fit across the figure."""
        if not self._legend_title:
            return
        labels = list(self._labels.values())[:_MAX_LEGEND]
        handles: list[Any] = axes.containers[:: 1 if self._numeric else 2][:_MAX_LEGEND]
        columns = max(1, min(len(labels), chars // (max(map(len, labels)) + 9)))
        title = self._legend_title
        if len(self._labels) > _MAX_LEGEND:
            title += f" (the first {_MAX_LEGEND} of {len(self._labels)})"
        legend = figure.legend(
            handles,
            ["x"] * len(labels),
            title=textwrap.fill(title, chars),
            loc="outside lower center",
            ncols=columns,
            handlelength=3,
        )
        for text, label in zip(legend.get_texts(), labels, strict=True):
            text.set_text(label)  # given at once, one that begins with "_" would be left out
        figure.set_figheight(figure.get_figheight() + 0.2 * (math.ceil(len(labels) / columns) + 1))


def write_plots(files: Mapping[str, Sequence[Path]], title: str, chart: Chart) -> None:
    """`files` has the paths of each column's plot."""
    with _style():
        for key, paths in files.items():
            figure = Figure((6.4, 4), layout="constrained")
            axes = figure.add_subplot()
            chart.draw(axes, key)
            axes.set_title(textwrap.fill(title, 70))
            chart.add_legend(figure, axes, _LINE_CHARS)
            for path in paths:
                date = "CreationDate" if path.suffix == ".pdf" else "Date"
                figure.savefig(path, dpi=130, metadata={date: None})
                figure.set_layout_engine("none")  # laying out is most of the work


def write_overview(
    path: Path, title: str, chart: Chart, keys: Sequence[str] = tuple(METRICS)
) -> None:
    """Several columns in one small picture; by default, the paper's six metrics."""
    rows = math.ceil(len(keys) / 3)
    with _style():
        figure = Figure((12, 3.1 * rows), layout="constrained")
        for number, key in enumerate(keys, 1):
            chart.draw(figure.add_subplot(rows, 3, number), key)
        figure.suptitle(title)
        chart.add_legend(figure, figure.axes[0], 2 * _LINE_CHARS)
        figure.savefig(path, dpi=80, pil_kwargs={"optimize": True})


@contextlib.contextmanager
def _style() -> Iterator[None]:
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently|constrained_layout")
        yield


def _distinct(values: Sequence[Any]) -> list[Any]:
    return list({repr(value): value for value in values}.values())
