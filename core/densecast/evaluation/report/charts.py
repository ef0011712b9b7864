"""The page's charts, as Plotly's JSON."""

import html
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import cycle
from typing import Any

import numpy as np

from densecast.arrays import Array
from densecast.evaluation.backtests.conclusions import percent
from densecast.evaluation.backtests.pieces import BacktestRuns
from densecast.evaluation.backtests.scoring import Rule, counts
from densecast.evaluation.backtests.summary import SpecResult
from densecast.evaluation.statistics.pit import DISCREPANCY_POINTS

Trace = dict[str, Any]

# The first six are Okabe and Ito's, which stay apart for colour-blind readers.
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#333333", "#7b4fa3", "#8c6d31")
# From the highest level down.
_LEVEL_COLOURS = ("#b2182b", "#e08214", "#0072b2", *_COLOURS[2:4], *_COLOURS[5:])
_GREY, _BAND = "#a9b0b8", "rgba(120, 130, 140, 0.18)"
_BINS = 20
_TAIL_END = 0.05
_DATES = "dates"  # in place of x: the page holds the dates once, for all charts


@dataclass(frozen=True)
class Chart:
    """One Plotly figure, with its caption and legend.

    The page writes the caption and legend itself, so that they wrap. `legend` has names and colours.
    """

    caption: str
    traces: list[Trace]
    x_title: str
    y_title: str
    legend: Sequence[tuple[str, str]] = ()

    @property
    def figure(self) -> dict[str, Any]:
        return {"traces": self.traces, "x": self.x_title, "y": self.y_title}


class Charts:
    """Builds a backtest's charts. Each spec keeps one colour throughout."""

    def __init__(self, runs: BacktestRuns) -> None:
        self._runs, self._rows = runs, len(runs.periods)
        self._colours = dict(zip(runs.by_spec, cycle(_COLOURS)))
        self._time = "" if isinstance(runs.dates[0], str) else "row"

    def against_var(self, spec: str, portfolio: int) -> Chart:
        """A breach has the colour of the highest level that it breaks."""
        runs = self._runs
        returns, var = (runs.by_spec[spec].columns[name][:, portfolio] for name in ("returns", "var"))
        dots = {"x": _DATES, "y": _short(returns), "mode": "markers", "marker": {"color": _GREY, "size": 3}}
        lines, marks, legend = [], [], [("return", _GREY)]
        marked = np.zeros(self._rows, dtype=bool)
        for place, colour in zip(np.argsort(runs.levels)[::-1], cycle(_LEVEL_COLOURS)):
            level, breached = percent(runs.levels[place]), returns < -var[:, place]
            rows, marked = np.flatnonzero(breached & ~marked), marked | breached
            lines.append(_line(f"VaR {level}", _DATES, -var[:, place], colour, 1))
            marks.append(
                {
                    "name": f"breach {level}",
                    "x": [runs.periods[row] for row in rows],
                    "y": _short(returns[rows]),
                    "mode": "markers",
                    "marker": {"color": colour, "size": 6, "line": {"color": "white", "width": 0.5}},
                }
            )
            legend.append((f"VaR at {level} and its breaches ({breached.sum()})", colour))
        return Chart(spec, [dots | {"name": "return"}, *lines, *marks[::-1]], self._time, "return", legend)

    def histogram(self, caption: str, spec: str, pits: Array) -> Chart:
        from scipy.stats import binom

        counts, edges = np.histogram(pits, _BINS, (0.0, 1.0))
        due = len(pits) / _BINS
        bars = {"type": "bar", "x": _short(edges[:-1] + 0.5 / _BINS), "y": _short(counts / due), "name": ""}
        low, high = (np.full(2, count / due) for count in binom.interval(0.95, len(pits), 1 / _BINS))
        limits = [_line("95% range", [0, 1], limit, "#333333", 1, "dot") for limit in (low, high)]
        return Chart(caption, [bars | {"marker": {"color": self._colours[spec]}}, *limits], "PIT", "density")

    def discrepancies(self, subject: str, curves: Mapping[str, Sequence[float]], rows: int) -> list[Chart]:
        """The whole curve, and its lower tail."""
        charts = []
        for part, end in (("whole", 1.0), ("lower tail", _TAIL_END)):
            points = DISCREPANCY_POINTS[end >= DISCREPANCY_POINTS]
            reach = 1.96 * np.sqrt(points * (1.0 - points) / rows)
            band = {
                "x": _short(np.r_[points, points[::-1]]),
                "y": _short(np.r_[reach, -reach[::-1]]),
                "mode": "none",
                "fill": "toself",
                "fillcolor": _BAND,
                "hoverinfo": "skip",
            }
            shown = {label: np.array(curve[: len(points)]) for label, curve in curves.items()}
            traces = [band, *self._lines(_short(points), shown)]
            charts.append(Chart(f"{subject}: {part}", traces, "y", "ecdf(y) - y", self._legend(shown)))
        return charts

    def cumulative(
        self,
        caption: str,
        scores: Mapping[str, Array],
        rule: Rule,
        best: str,
    ) -> Chart:
        runs, sign = self._runs, 1.0 if rule.higher_is_better else -1.0
        leads = {}
        for label, each in scores.items():
            steps = np.zeros(self._rows if rule.is_by_period else len(runs.dates))
            steps[counts(runs, rule)] = each - scores[best]
            leads[label] = sign * np.cumsum(steps.reshape(self._rows, -1).sum(axis=1))
        return Chart(caption, self._lines(_DATES, leads), self._time, "cumulative lead", self._legend(leads))

    def criterion(self, name: str, specs: Sequence[SpecResult]) -> Chart:
        """AIC or BIC for each row fitted, less the first spec's if there are others. Failures leave gaps."""
        paths = {
            spec.label: np.array([getattr(refit, name) for refit in spec.refits.path], dtype=float)
            / [refit.observations for refit in spec.refits.path]
            for spec in specs
        }
        caption = name.upper()
        if specs[1:]:
            paths = {label: path - paths[specs[0].label] for label, path in paths.items()}
            caption += f", less that of {specs[0].label}"
        dates = [refit.as_of for refit in specs[0].refits.path]
        traces = [
            line | {"mode": "lines+markers", "marker": {"size": 3}} for line in self._lines(dates, paths)
        ]
        return Chart(caption, traces, self._time, "for each row fitted", self._legend(paths))

    def _lines(self, x: Any, curves: Mapping[str, Array]) -> list[Trace]:
        return [_line(label, x, curve, self._colours[label], 1.5) for label, curve in curves.items()]

    def _legend(self, curves: Mapping[str, Array]) -> list[tuple[str, str]]:
        return [(label, self._colours[label]) for label in curves]


def _line(name: str, x: Any, y: Array, colour: str, width: float, dash: str = "solid") -> Trace:
    # Plotly reads some HTML in a name.
    return {
        "name": html.escape(name, quote=False),
        "x": x,
        "y": _short(y),
        "mode": "lines",
        "line": {"color": colour, "width": width, "dash": dash},
    }


def _short(values: Array) -> list[float | None]:
    return [float(f"{value:.5g}") if math.isfinite(value) else None for value in values.tolist()]
