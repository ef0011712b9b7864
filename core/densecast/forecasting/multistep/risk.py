"""The risk of a portfolio's return summed over several rows, by seeded simulation."""

import math

import numpy as np

from densecast.arrays import Array, Indices
from densecast.errors import InputError
from densecast.forecasting.calibration.semiparametric import SemiparametricLaw
from densecast.forecasting.calibration.shocks import PortfolioShocks
from densecast.forecasting.calibration.state import CalibrationState
from densecast.forecasting.filtering.state import FilterState
from densecast.forecasting.inputs import check_count
from densecast.forecasting.multistep.given import opening_with
from densecast.forecasting.multistep.simulation import Simulation, check_seconds
from densecast.forecasting.multistep.steps import Adjust
from densecast.numerics.pausing import checkpoint
from densecast.risk.measures import Losses, SampleRisk, measure_sample, variance_shares
from densecast.risk.positions import Valuation, compound, gains
from densecast.risk.risks import Risks

_LEAST_TAIL_PATHS = 10
_MOST_CELLS = 50_000_000  # paths x assets, and paths x portfolios


def horizon_risks(
    state: FilterState,
    weights: Array,
    levels: Array,
    horizon: int,
    paths: int,
    seed: int,
    calibration: tuple[CalibrationState, int] | None,
    valuation: Valuation | None,
    opening: CalibrationState | None = None,
) -> tuple[Risks, Losses | None]:
    """The risks and, with a `valuation`, the losses of positions that are held through the horizon.

    With `calibration` (their state, and the window's length), each portfolio has its own paths. `opening`
    calibrates a first row that is conditioned.
    """
    check_count("paths", paths, 100, min(1_000_000, _MOST_CELLS // max(weights.shape)))
    check_count("seed", seed, 0, 2**63 - 1)
    if not len(levels):
        raise InputError("invalid-levels", "There are no levels. Give at least one, such as 0.99.")
    if paths < (needed := math.ceil(_LEAST_TAIL_PATHS / (1.0 - levels.max()) - 1e-6)):
        raise InputError(
            "invalid-paths",
            f"The level {levels.max():g} needs at least {needed:,} paths. Raise 'paths', or lower it.",
        )
    simulation = Simulation(state, horizon, paths)
    summed = not (valuation and (valuation.kinds == "simple").any())
    groups = [weights] if calibration is None else [each[None] for each in weights]
    columns = [simulation.columns_for(group, summed) for group in groups]
    # Measuring a portfolio takes about 30 ns for each path and asset.
    measuring = 3e-8 * paths * sum(len(own) * len(group) for own, group in zip(columns, groups, strict=True))
    check_seconds(
        measuring * (2 if valuation else 1) + sum(simulation.seconds(len(own), summed) for own in columns)
    )

    def run(own: Indices, adjust: Adjust | None = None) -> tuple[Array, Array | None]:
        """Each of these assets' summed return on each path, and what a position of 1 in it gains."""
        if valuation is None or summed:
            sums = simulation.sums(seed, adjust, own)
            return sums, valuation and gains(valuation.size * sums, valuation.kinds_at(own))
        (sums, compounded), kinds = np.zeros((2, paths, len(own))), valuation.kinds_at(own)
        for some, _, returns in simulation.returns(seed, adjust, own, summed):
            sums[some] += returns
            compounded[some] = compound(compounded[some], valuation.size * returns)
        return sums, np.where(kinds == "simple", compounded, gains(valuation.size * sums, kinds))

    shared, linear, revalued = run(columns[0]) if calibration is None else None, [], []
    for which, each in enumerate(weights):
        checkpoint()
        own = columns[0 if shared else which]
        sums, grown = shared or run(own, calibration and calibrating(each, *calibration, which, opening))
        parts = sums * each[own]
        shares = variance_shares(parts)
        found = measure_sample(parts, levels, shares)
        linear.append(found._replace(losses=_among_all(found.losses, own, len(each))))
        if valuation and grown is not None:
            losses = _among_all(measure_sample(grown * each[own], levels, shares).losses, own, len(each))
            revalued.append(_exact_for_one(losses, linear[-1].losses, each, valuation))
    return _joined(weights, linear), _stacked(revalued) if revalued else None


def calibrating(
    weights: Array,
    calibration_state: CalibrationState,
    window: int,
    which: int,
    opening: CalibrationState | None = None,
) -> Adjust:
    """What gives the portfolio at `which` its calibrated law along paths."""
    if opening is not None:
        return opening_with(
            *(calibrating(weights, each, window, which) for each in (opening, calibration_state))
        )
    shape = SemiparametricLaw(calibration_state.shapes[which : which + 1], window)
    return PortfolioShocks(weights, shape, float(calibration_state.variances[which]))


def _among_all(losses: Losses, columns: Indices, size: int) -> Losses:
    """With contributions of 0 from the assets that were not simulated."""
    parts = np.zeros((2, len(losses.var), size))
    parts[..., columns] = losses.var_contributions, losses.es_contributions
    return losses._replace(var_contributions=parts[0], es_contributions=parts[1])


def _exact_for_one(revalued: Losses, linear: Losses, weights: Array, valuation: Valuation) -> Losses:
    """One position's VaR is its return's, revalued. A quantile of gains would interpolate otherwise."""
    if valuation.kinds_at(np.flatnonzero(weights)).tolist() != ["log"]:
        return revalued
    var = -weights.sum() * gains(-valuation.size * linear.var / weights.sum(), "log")
    return revalued._replace(var=var, var_contributions=np.outer(var, weights != 0.0))


def _stacked(losses: list[Losses]) -> Losses:
    return Losses(*map(np.array, zip(*losses, strict=True)))


def _joined(weights: Array, samples: list[SampleRisk]) -> Risks:
    losses = _stacked([each.losses for each in samples])
    return Risks(
        weights,
        mean=np.array([each.mean for each in samples]),
        volatility=np.array([each.volatility for each in samples]),
        var=losses.var,
        es=losses.es,
        var_contributions=losses.var_contributions,
        es_contributions=losses.es_contributions,
        var_error=np.array([each.var_error for each in samples]),
        es_error=np.array([each.es_error for each in samples]),
    )
