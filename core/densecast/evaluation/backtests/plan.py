"""Validate a backtest's request, and split it into chunks that can run in parallel."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from densecast.arrays import Array
from densecast.errors import InputError
from densecast.estimation import check_sample
from densecast.estimation.choosing import LEAST_ROWS, check_listed, settle_auto
from densecast.evaluation.backtests.holdings import holdings, is_min_variance
from densecast.evaluation.backtests.periods import forecast_rows, row_labels
from densecast.evaluation.backtests.summary import Label
from densecast.forecasting import DEFAULT_PATHS
from densecast.forecasting.inputs import check_count, levels_of
from densecast.forecasting.multistep.simulation import check_horizon
from densecast.spec import Spec, SpecLike
from densecast.tables import Returns
from densecast.tables.ragged import describe_gaps
from densecast.wording import counted, listed, quoted

Specs = Mapping[str, SpecLike] | Sequence[str] | SpecLike

LEVELS = (0.95, 0.975, 0.99)
_MOST_SPECS, _MOST_PORTFOLIOS, _MOST_LEVELS = 20, 50, 10
_HIGHEST_LEVEL = 0.99999
_LONGEST_LABEL = 200
_LEAST_TAIL_PATHS = 10


class Chunk(NamedTuple):
    """A unit of work: one spec's refits from `first` up to `stop`, counted from 0, and their forecasts."""

    spec: str
    first: int
    stop: int


@dataclass(frozen=True, eq=False)
class BacktestPlan:
    """A validated request for a rolling or expanding backtest.

    `rows` are the rows of `sample` to forecast. A portfolio is a vector, or one for each of those rows,
    or None for that of minimum variance. The rows are a whole number of periods, each of `horizon` rows.
    """

    sample: Returns
    specs: Mapping[str, Spec]
    portfolios: Mapping[str, Array | None]
    window: int
    expanding: bool
    refit_every: int | None
    rows: range
    levels: tuple[float, ...]
    horizon: int = 1
    paths: int = DEFAULT_PATHS
    seed: int = 0
    dataset: str | None = None

    @property
    def refits(self) -> int:
        """How many times each spec is fitted."""
        return math.ceil(len(self.rows) / self._step)

    def chunks(self, most_refits: int = 10, first: int = 0) -> list[Chunk]:
        """The specs take turns, so that one which cannot be fitted shows early."""
        return [
            Chunk(label, refit, min(refit + most_refits, self.refits))
            for refit in range(first, self.refits, most_refits)
            for label in self.specs
        ]

    def served_by(self, refit: int) -> range:
        """The rows from this refit to the next."""
        return self.rows[refit * self._step : (refit + 1) * self._step]

    def periods_in(self, rows: range) -> range:
        """The first rows of the periods that start among these."""
        return rows[(self.rows.start - rows.start) % self.horizon :: self.horizon]

    def window_of(self, refit: int) -> Returns:
        stop = self.served_by(refit).start
        earlier = self.sample.first(stop)
        return earlier.last(self.window + (stop - self.rows.start if self.expanding else 0))

    def label(self, row: int) -> Label:
        return row_labels(self.sample, range(row, row + 1))[0]

    @property
    def _step(self) -> int:
        return self.refit_every or len(self.rows)


def plan_backtest(
    sample: Returns,
    specs: Specs = None,
    *,
    window: int,
    refit_every: int | None,
    expanding: bool = False,
    portfolios: Mapping[str, Any] | None = None,
    start: Any = None,
    end: Any = None,
    levels: ArrayLike | None = None,
    horizon: int = 1,
    paths: int = DEFAULT_PATHS,
    seed: int = 0,
    dataset: str | None = None,
) -> BacktestPlan:
    """Make every check short of a fit. The same arguments always give the same plan."""
    _check_count("window", window, LEAST_ROWS, "A fit needs that many rows.")
    if refit_every is not None:
        _check_count("refit_every", refit_every, 1, "To fit only once, give it no value.")
    if not (dataset is None or isinstance(dataset, str)):
        raise InputError(
            "bad-option", f"dataset is the data's name in the report. Give text, not {dataset!r:.60}."
        )
    wanted = checked_levels(LEVELS if levels is None else levels)
    _check_simulation(horizon, paths, seed, max(wanted))
    sample, resolved = _settled(sample, _labelled(specs), int(window))
    sample, rows = _whole_periods(sample, forecast_rows(sample, int(window), start, end), int(horizon))
    if portfolios is None:
        portfolios = {"equal": np.full(len(sample.assets), 1.0 / len(sample.assets))}
    _check_labels("portfolios", portfolios, _MOST_PORTFOLIOS)
    plan = BacktestPlan(
        sample,
        resolved,
        {
            label: None if is_min_variance(weights) else holdings(label, weights, sample, rows)
            for label, weights in portfolios.items()
        },
        int(window),
        bool(expanding),
        None if refit_every is None else int(refit_every),
        rows,
        wanted,
        int(horizon),
        int(paths),
        int(seed),
        dataset,
    )
    for label, spec in resolved.items():
        try:
            check_sample(plan.window_of(0), spec)
        except InputError as error:
            raise first_fit_failed(plan, label, error) from None
    return plan


def _check_simulation(horizon: int, paths: int, seed: int, level: float) -> None:
    check_horizon(horizon)
    check_count("paths", paths, 100, 1_000_000)
    check_count("seed", seed, 0, 2**63 - 1)
    if horizon > 1 and paths < (needed := math.ceil(_LEAST_TAIL_PATHS / (1.0 - level) - 1e-6)):
        raise InputError(
            "invalid-paths",
            f"The level {level:g} needs at least {needed:,} paths. Raise 'paths', or lower it.",
        )


def _whole_periods(sample: Returns, rows: range, horizon: int) -> tuple[Returns, range]:
    if len(rows) < horizon:
        raise InputError(
            "no-rows",
            f"horizon is {horizon}, but there is room to forecast only {counted(len(rows), 'row')}. "
            "Shorten the horizon or the window, or widen start and end.",
        )
    if not (spare := len(rows) % horizon):
        return sample, rows
    note = f"The backtest leaves out {counted(spare, 'row')} at its end, too few for a period of {horizon}."
    return replace(sample, notes=(*sample.notes, note)), rows[:-spare]


def _settled(sample: Returns, specs: Mapping[str, SpecLike], window: int) -> tuple[Returns, dict[str, Spec]]:
    """The rows that all the specs are scored on, and each spec in full. `auto` chooses once, for them all."""
    check_listed(sample)
    resolved, notes = {}, list[str]()
    for label, spec in specs.items():
        try:
            resolved[label], why = settle_auto(sample, spec, window, backtest=True)
        except InputError as error:
            raise InputError(error.code, f"Spec {quoted(label)}: {error.message}") from None
        notes += [f"Spec {quoted(label)}: {note}" for note in why if resolved[label].dynamics == "factor"]
    if waiting := [label for label, spec in resolved.items() if not spec.advances]:
        if len(waiting) < len(resolved) and describe_gaps(sample):
            notes.append(f"Every spec gets only the whole rows, so that it compares with {listed(waiting)}.")
        sample = sample.whole()
    return replace(sample, notes=(*sample.notes, *describe_gaps(sample), *notes)), resolved


def first_fit_failed(plan: BacktestPlan, spec: str, error: InputError) -> InputError:
    return InputError(
        error.code,
        f"Spec {quoted(spec)} cannot be fitted on the first window, up to {plan.label(plan.rows.start - 1)}, "
        f"and there are no earlier parameters to keep. {error.message}",
    )


def _check_count(option: str, value: object, least: int, advice: str) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(
            "bad-option",
            f"{option} must be a whole number of rows, at least {least}, not {value!r:.60}. {advice}",
        )


def _labelled(specs: Any) -> Mapping[str, SpecLike]:
    if specs is None:
        specs = {"default": "auto"}  # Programs ask for the series by this label.
    elif isinstance(specs, str):
        specs = [specs]
    elif isinstance(specs, Spec):
        specs = {"model": specs}
    if isinstance(specs, list | tuple):
        if not all(isinstance(name, str) for name in specs) or len(set(specs)) < len(specs):
            raise InputError(
                "bad-option",
                "A list of specs must name each preset once. Give other specs a label, as in "
                "{'mine': {'dynamics': 'dcc'}}.",
            )
        specs = {name: name for name in specs}
    _check_labels("specs", specs, _MOST_SPECS)
    # {"dynamics": "ccc"} would otherwise pass as the preset "ccc" under the label "dynamics".
    if specs.keys() <= Spec.__dataclass_fields__.keys():
        raise InputError(
            "bad-option",
            f"specs maps labels to specs, and {quoted(next(iter(specs)))} is a key of a spec. Give the spec "
            "a label of another name, as in {'mine': {'dynamics': 'dcc'}}.",
        )
    return dict(specs)


def _check_labels(option: str, labelled: object, most: int) -> None:
    if not isinstance(labelled, Mapping) or not 1 <= len(labelled) <= most:
        raise InputError("bad-option", f"{option} must map from 1 to {most} labels to one each. Correct it.")
    for label in labelled:
        if not (isinstance(label, str) and 0 < len(label) <= _LONGEST_LABEL and label.isprintable()):
            raise InputError(
                "bad-option",
                f"{option} has the label {quoted(label)}. Use printable text of 1 to "
                f"{counted(_LONGEST_LABEL, 'character')}.",
            )


def checked_levels(levels: ArrayLike) -> tuple[float, ...]:
    given = tuple(levels_of(levels).ravel().tolist())
    if not 1 <= len(set(given)) == len(given) <= _MOST_LEVELS or max(given) > _HIGHEST_LEVEL:
        raise InputError(
            "invalid-levels", f"Give from 1 to {_MOST_LEVELS} different levels, none above {_HIGHEST_LEVEL}."
        )
    return given
