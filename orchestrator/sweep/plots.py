"""A plot per metric: one varied key along x, and a series for each combination of the others."""

import contextlib
import itertools
import math
import textwrap
import warnings
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib.style
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.gridspec import SubplotSpec
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.transforms import ScaledTranslation

from orchestrator.results import METRICS
from orchestrator.sweep import baseline as baselines
from orchestrator.sweep.labels import Label, baseline_label, key_labels, value_label
from orchestrator.sweep.means import Group
from orchestrator.sweep.measures import difference, is_amount, metric
from orchestrator.sweep.scales import Axis, Bounds, Point, enlarged_axis, main_axis
from orchestrator.sweep.vary import is_number

_STYLE = {
    "text.parse_math": False,
    "svg.hashsalt": "gt-tsch",
    "pdf.fonttype": 42,  # TrueType: publishers refuse the default, Type 3
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "axes.titlesize": 9,
    "axes.titlelocation": "left",
    "grid.color": "#e4e4e4",
    "hatch.color": "white",
    "legend.frameon": False,
    "legend.fontsize": 9,
    "legend.title_fontsize": 9,
    "legend.columnspacing": 1.2,
}
# Okabe and Ito's colours. The three cycles' lengths share no factor, so series stay distinct.
_COLOURS = ("#0072b2", "#e69f00", "#d55e00", "#009e73", "#cc79a7", "#56b4e9", "#333333")
_MARKERS = ("o", "s", "^", "D", "v")
_DASHES = ("-", "--", "-.", ":")
_HATCHES = ("", "///", "...", "xxx", "\\\\\\")
_MAX_TICKS = 12
_MAX_LEGEND = 40
_LOG_SPAN = 50
# In inches. Shrunk to a column of 3.5, the text is still 7 points or so.
_WIDTH, _HEIGHT, _ENLARGED_HEIGHT = 4.8, 2.9, 1.3
_DODGE, _MOST_DODGED = 0.03, 6
_LINE_CHARS = 66


class Look(NamedTuple):
    """How a series is drawn. Each differs from the next in grey too."""

    colour: str
    marker: str
    dashes: str
    hatch: str


class Drawn(NamedTuple):
    """What a plot has come to hold."""

    panels: list[Axes]  # the second, if any, enlarges a part of the first
    bars: bool


class PlainNumbers(ticker.Formatter):
    """Ticks with no exponent or offset. If `aligned`, all have the same number of decimals."""

    def __init__(self, aligned: bool) -> None:
        self._aligned = aligned

    def __call__(self, x: float, pos: int | None = None) -> str:
        return self.format_ticks([x])[0]

    def format_ticks(self, values: Any) -> list[str]:
        needed = [len(f"{value:.9f}".partition(".")[2].rstrip("0")) for value in values]
        decimals = [max(needed)] * len(needed) if self._aligned and needed else needed
        return [self.fix_minus(f"{v:z,.{n}f}") for v, n in zip(values, decimals, strict=True)]


class Chart:
    """The layout that all of a sweep's plots share.

    With a `baseline`, each point that differs from it significantly is marked. With `paired`, the
    plots are of those differences.
    """

    def __init__(
        self,
        varied: Sequence[str],
        groups: Sequence[Group],
        x_label: str = "",
        baseline: Mapping[str, Any] | None = None,
        paired: bool = False,
    ) -> None:
        columns = [_distinct([g.values[n] for g in groups]) for n in range(len(varied))]
        # Along x goes the first key whose values are numbers, else the first that changes.
        changing = [n for n, column in enumerate(columns) if len(column) > 1]
        numeric = [n for n in changing if all(map(is_number, columns[n]))]
        x = next(iter([*numeric, *changing, *range(len(varied))]), None)
        others, labels = [n for n in range(len(varied)) if n != x], key_labels(varied)
        compared = baselines.differences(varied, groups, baseline) if baseline else []
        shown = compared if paired else groups
        self._numeric, self._paired = bool(numeric), paired
        self._baseline = baseline_label(baseline) if baseline else ""
        self._compared = {repr(group.values): group for group in compared}
        self._seeds = {len(group.rows) for group in shown if group.rows}
        self._x_key = "" if x is None else varied[x]
        self._x_label = x_label or ("" if x is None else str(labels[x]))
        self._ticks: list[Any] = ["all runs"]
        if x is not None:
            self._ticks = columns[x] if numeric else _distinct([g.values[x] for g in shown])
        self._legend_title = ", ".join(str(labels[n]) for n in others)
        # A series keeps its look in the plots of differences, where the baseline's is absent.
        names = _distinct([repr([group.values[n] for n in others]) for group in groups])
        cycles = map(itertools.cycle, (_COLOURS, _MARKERS, _DASHES, _HATCHES))
        looks = dict(zip(names, map(Look, *cycles), strict=False))
        series: dict[str, tuple[str, Look, list[tuple[float, Group]]]] = {}
        for group in shown:
            name = repr([group.values[n] for n in others])
            label = ", ".join(value_label(varied[n], group.values[n]) for n in others)
            tick = self._ticks[0] if x is None else group.values[x]
            place = tick if numeric else self._ticks.index(tick)
            series.setdefault(name, (label, looks[name], []))[2].append((place, group))
        self._series = list(series.values())
        for _, _, points in self._series:
            points.sort(key=lambda point: point[0])

    def draw(self, figure: Figure, place: SubplotSpec, key: str) -> Drawn:
        """Plot a column in a part of the figure."""
        shown = difference(key) if self._paired else metric(key)
        points = [
            Point(number, x, mean * shown.scale, (half or 0) * shown.scale)
            for number, (_, _, groups) in enumerate(self._series)
            for x, group in groups
            for mean, half in [group.estimate(key)]
            if mean is not None
        ]
        bounds = Bounds()
        if not self._paired and is_amount(key) and all(point.mean >= 0 for point in points):
            bounds = Bounds(0, 100 if shown.scale == 100 else math.inf)
        axis = main_axis(points, bounds, zero=self._paired, bars=not self._numeric)
        if self._paired and points:  # the baseline is a line too, at 0
            places = {point.x for point in points} if self._numeric else {-1}
            points += [Point(-1, x, 0, 0) for x in places]
        enlarged = enlarged_axis(points, axis, bounds, 10**-shown.digits, bars=not self._numeric)
        bars = not (self._numeric or axis.log) and axis.low <= 0 <= axis.high
        if bars and bounds.least == 0:
            axis = axis._replace(low=0)
        label = Label(shown.label, ", ".join(filter(None, [shown.unit, "log scale" * axis.log])))
        rows = (
            place.subgridspec(2, 1, height_ratios=(3, 2)) if enlarged else place.subgridspec(1, 1)
        )
        panels = [figure.add_subplot(rows[0])]
        self._draw_panel(panels[0], key, axis, bounds, bars)
        panels[0].set_ylabel(_wrapped(label, 22 if enlarged else 30))
        if enlarged:
            panels.append(figure.add_subplot(rows[1], sharex=panels[0]))
            self._draw_panel(panels[1], key, enlarged, bounds, bars=False)
            panels[0].axhspan(*enlarged[:2], color="#e9e9e9", linewidth=0, zorder=0)
            panels[0].tick_params(labelbottom=False)
            panels[1].set_title("Enlarged from above")
            panels[1].set_ylabel(textwrap.fill(shown.unit, 14))
        if not points:
            panels[0].text(0.5, 0.5, "no values", ha="center", transform=panels[0].transAxes)
        panels[-1].set_xlabel(textwrap.fill(self._x_label, 55))
        self._mark_x(panels[-1])
        return Drawn(panels, bars)

    def _draw_panel(self, axes: Axes, key: str, axis: Axis, bounds: Bounds, bars: bool) -> None:
        inches = axes.figure.dpi_scale_trans
        scale, count = metric(key).scale, len(self._series)
        width = 0.8 / max(count, 1)
        dodge = _DODGE if count <= _MOST_DODGED and max(self._seeds, default=0) > 1 else 0
        for number, (_, look, points) in enumerate(self._series):
            xs = [x if self._numeric else x - 0.4 + width * (number + 0.5) for x, _ in points]
            means, halves = (
                [math.nan if value is None else value * scale for value in values]
                for values in zip(*(group.estimate(key) for _, group in points), strict=True)
            )
            reach = [
                [
                    min(half, max(sign * (end - mean), 0))
                    for mean, half in zip(means, halves, strict=True)
                ]
                for sign, end in ((-1, bounds.least), (1, bounds.most))
            ]
            marked = [n for n, (_, group) in enumerate(points) if self._differs(group, key)]
            line = self._line(look)
            if self._numeric:
                # A little to one side, so that intervals at one x do not hide each other.
                aside = (number - (count - 1) / 2) * dodge
                line["transform"] = axes.transData + ScaledTranslation(aside, 0, inches)
                axes.update_datalim([(x, axis.high) for x in xs])
            if bars:
                axes.bar(xs, means, width * 0.9, color=look.colour, hatch=look.hatch)
                axes.errorbar(xs, means, reach, fmt="none", ecolor="black", capsize=3)
            else:
                axes.errorbar(xs, means, reach, capsize=2, elinewidth=0.9, **line)
            if self._numeric:
                line.update(linestyle="none", markerfacecolor=look.colour, zorder=3)
                axes.plot([xs[n] for n in marked], [means[n] for n in marked], **line)
                continue
            for n in marked:
                top = max(means[n] + reach[1][n], 0 if bars else -math.inf)
                if axis.low <= means[n] <= axis.high:
                    axes.annotate("*", (xs[n], min(top, axis.high)), ha="center", size=12)
        if self._paired:
            axes.axhline(0, color="black", linewidth=0.8, zorder=1)
        _mark_y(axes, axis)

    def _line(self, look: Look) -> dict[str, Any]:
        return {
            "color": look.colour,
            "marker": look.marker,
            "markerfacecolor": "none" if self._numeric else look.colour,
            "linestyle": look.dashes if self._numeric else "none",
        }

    def _differs(self, group: Group, key: str) -> bool:
        compared = self._compared.get(repr(group.values))
        return compared is not None and compared.estimate(key).excludes_zero

    def _mark_x(self, axes: Axes) -> None:
        ticks = self._ticks
        if self._numeric:
            log = min(ticks) > 0 and max(ticks) >= _LOG_SPAN * min(ticks)
            scaled = sorted(map(math.log, ticks) if log else ticks)
            gap = min(b - a for a, b in itertools.pairwise(scaled)) / (scaled[-1] - scaled[0])
            if log:
                axes.set_xscale("log")
                axes.xaxis.set_minor_locator(ticker.NullLocator())
            axes.autoscale(axis="x")
            axes.xaxis.set_major_formatter(PlainNumbers(aligned=False))
            if gap >= 1 / _MAX_TICKS:
                axes.set_xticks(ticks)
            return
        room = max(1, 44 // max(len(ticks), 1))
        labels = [value_label(self._x_key, tick, 60) for tick in ticks]
        wrapped = [textwrap.wrap(label, room, break_long_words=False) for label in labels]
        step = math.ceil(len(ticks) / (2 * _MAX_TICKS)) or 1
        places = range(0, len(ticks), step)
        if all(len(lines) <= 4 and all(len(line) <= room for line in lines) for lines in wrapped):
            axes.set_xticks(places, ["\n".join(lines) for lines in wrapped[::step]])
        else:
            labels = [value_label(self._x_key, tick, 24) for tick in ticks[::step]]
            axes.set_xticks(places, labels, rotation=35, ha="right", rotation_mode="anchor")
        margin = 1.2 if len(ticks) == 1 else 0.6
        axes.set_xlim(-margin, len(ticks) - 1 + margin)

    def add_legend(self, figure: Figure, drawn: Sequence[Drawn], chars: int, above: bool) -> None:
        """Outside the plots, which keep their size. `chars` fit across the figure."""
        if not (self._legend_title and self._series):
            return
        series = self._series[:_MAX_LEGEND]
        bars = any(each.bars for each in drawn)
        handles = [
            Patch(facecolor=look.colour, hatch=look.hatch)
            if bars
            else Line2D([], [], **self._line(look))
            for _, look, _ in series
        ]
        widths = [len(label) + 8 for label, _, _ in series]
        rows = 1 if sum(widths) <= chars else math.ceil(len(series) / max(1, chars // max(widths)))
        title = self._legend_title
        if len(self._series) > _MAX_LEGEND:
            title += f" (the first {_MAX_LEGEND} of {len(self._series)})"
        legend = figure.legend(
            handles,
            ["x"] * len(series),
            title=textwrap.fill(title, chars),
            loc="outside upper center" if above else "outside lower center",
            ncols=math.ceil(len(series) / rows),
            handlelength=2.4,
        )
        for text, (label, _, _) in zip(legend.get_texts(), series, strict=True):
            text.set_text(label)  # given at once, one that begins with "_" would be left out
        figure.set_figheight(figure.get_figheight() + 0.2 * (rows + 1))

    def note(self) -> list[str]:
        """Lines that say what the points, their intervals and their marks stand for."""
        fewest, most = min(self._seeds, default=0), max(self._seeds, default=0)
        seeds = f"{fewest} to {most}" if fewest < most else str(most)
        sentences = [f"Minus {self._baseline}, seed by seed."] if self._paired else []
        if most < 2:
            sentences.append("One seed." if most else "No run has finished.")
        else:
            sentences.append(f"Means of {seeds} seeds, with 95% confidence intervals.")
        if self._baseline and most >= 2:
            mark = "A filled marker" if self._numeric else "A star"
            other = "0" if self._paired else self._baseline
            sentences.append(f"{mark}: differs from {other} (paired t test, p < 0.05).")
        return [line for sentence in sentences for line in textwrap.wrap(sentence, 76)]


def write_plots(files: Mapping[str, Sequence[Path]], title: str, chart: Chart) -> None:
    """`files` has the paths of each column's plot. A paper has captions, so `title` is metadata."""
    with _style():
        for key, paths in files.items():
            figure = Figure((_WIDTH, _HEIGHT), layout="constrained")
            drawn = chart.draw(figure, figure.add_gridspec()[0], key)
            note = chart.note()
            figure.supxlabel("\n".join(note), fontsize=8, color="#444444")
            extra = _ENLARGED_HEIGHT * (len(drawn.panels) - 1) + 0.14 * len(note)
            figure.set_figheight(_HEIGHT + extra)
            chart.add_legend(figure, [drawn], _LINE_CHARS, above=True)
            for path in paths:
                date = "CreationDate" if path.suffix == ".pdf" else "Date"
                figure.savefig(path, dpi=300, metadata={date: None, "Title": title})
                figure.set_layout_engine("none")  # laying out is most of the work


def write_overview(
    path: Path, title: str, chart: Chart, keys: Sequence[str] = tuple(METRICS)
) -> None:
    """Several columns in one small picture; by default, the paper's six metrics."""
    rows = math.ceil(len(keys) / 3)
    with _style():
        figure = Figure((12, 3.1 * rows), layout="constrained")
        grid = figure.add_gridspec(rows, 3)
        drawn = [chart.draw(figure, grid[number], key) for number, key in enumerate(keys)]
        if any(len(each.panels) > 1 for each in drawn):
            figure.set_figheight((3.1 + _ENLARGED_HEIGHT / 2) * rows)
        figure.suptitle(title)
        chart.add_legend(figure, drawn, 160, above=False)
        figure.savefig(path, dpi=80, pil_kwargs={"optimize": True})


def _mark_y(axes: Axes, axis: Axis) -> None:
    if axis.log:
        axes.set_yscale("log")
        few = axis.high < 300 * axis.low
        axes.yaxis.set_major_locator(ticker.LogLocator(subs=(1, 3) if few else (1,), numticks=12))
        axes.yaxis.set_minor_formatter(ticker.NullFormatter())
    axes.set_ylim(axis.low, axis.high)
    axes.yaxis.set_major_formatter(PlainNumbers(aligned=not axis.log))
    axes.grid(axis="y")


def _wrapped(label: Label, width: int) -> str:
    """On one line if it fits, and else with the unit on a line of its own."""
    if len(str(label)) <= width:
        return str(label)
    return "\n".join([*textwrap.wrap(label.name, width), *[f"({label.unit})"] * bool(label.unit)])


@contextlib.contextmanager
def _style() -> Iterator[None]:
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently|constrained_layout")
        yield


def _distinct(values: Sequence[Any]) -> list[Any]:
    return list({repr(value): value for value in values}.values())
