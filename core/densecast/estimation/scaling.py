"""Decide whether a window's rows are scaled by the time of day, and say so."""

from dataclasses import dataclass, replace

import numpy as np

from densecast.arrays import Array
from densecast.estimation.checks import check_sample
from densecast.intraday.learning import CannotScale, bar_length, learn_schedule
from densecast.intraday.profile import Profile
from densecast.intraday.scales import estimate_scales, misfits
from densecast.margins import MEANS
from densecast.spec import SpecLike
from densecast.tables import Returns
from densecast.tables.quality.calendar import date_keys
from densecast.warnings import FitWarning
from densecast.wording import listed

_MOST_MISFITS = 0.1  # of the assets


@dataclass(frozen=True, eq=False)
class Scaling:
    """The rows to estimate a model on. With no `profile`, they are the window's own."""

    window: Returns
    profile: Profile | None = None
    log_jacobian: float = 0.0  # what the real rows' log likelihood has beyond the scaled rows'
    parameter_count: int = 0
    notes: tuple[str, ...] = ()
    warnings: tuple[FitWarning, ...] = ()


def scale_window(window: Returns, spec: SpecLike) -> Scaling:
    keys = date_keys(window.dates)
    if keys is None or (step := bar_length(keys)) is None:
        return Scaling(window)
    settled = check_sample(window, spec)  # on the real rows, for scaling could hide a fault
    try:
        if MEANS[settled.mean].follows_prices:
            raise CannotScale("this mean follows prices, and scaled returns do not add up to them")
        timetable, start, slots = learn_schedule(keys, step)
        with np.errstate(all="ignore"):
            scales = estimate_scales(window.values, slots, timetable)
            divided: Array = window.values / scales.values[slots, None]
            odd = [window.assets[column] for column in np.flatnonzero(misfits(divided, slots, timetable))]
        if len(odd) > _MOST_MISFITS * len(window.assets):
            raise CannotScale(f"the assets differ in their pattern over the day, as with {listed(odd)}")
        if not scales.matter and timetable.opening < 0:
            raise CannotScale("their size does not depend on it")
    except CannotScale as reason:
        return Scaling(window, notes=(f"The bars are not scaled by the time of day, because {reason}.",))
    profile = Profile(timetable, scales.values, start)
    present = np.count_nonzero(~np.isnan(divided), axis=1)
    return Scaling(
        replace(window, values=divided, log_prices=None),
        profile,
        -float((present * np.log(scales.values[slots])).sum()),
        scales.parameter_count,
        (_describe(profile),),
        tuple(map(_misfit, odd)),
    )


def _describe(profile: Profile) -> str:
    timetable, scales = profile.timetable, profile.scales
    used = scales[timetable.slots]
    note = (
        f"The bars are scaled by the time of day, from {used.min():.2f} to {used.max():.2f} times an average "
        "bar, which the parameters describe."
    )
    if timetable.night is not None:
        note += f" One that spans a night has the scale {scales[timetable.night]:.2f}."
    if timetable.weekend in timetable.slots:
        note += f" One that spans a weekend has the scale {scales[timetable.weekend]:.2f}."
    return note + " Forecasts expect the usual hours, and know of no holiday or early close."


def _misfit(asset: str) -> FitWarning:
    message = (
        f"The bars are scaled by the time of day, but {listed([asset])} has another pattern than the rest, "
        "so its risk is too low at some times and too high at others. Give it a model of its own."
    )
    return FitWarning("overnight-gap", message, "warning", asset)
