"""Check a spec against the registries, and fill in the usual values."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NoReturn, TypeVar

from densecast.densities import DENSITIES
from densecast.dynamics import DYNAMICS
from densecast.errors import InputError
from densecast.estimation.estimators import ESTIMATORS
from densecast.margins import MEANS, VOLATILITIES
from densecast.model import Structure, structure_for
from densecast.spec import KEYS, Spec, SpecLike, advise, parse_spec

Entry = TypeVar("Entry")

OTHER_DYNAMICS = ("factor", "auto")  # They are no recursion of a matrix, so the registry lacks them.
_OF_FACTOR = {
    "mean": ("constant", "zero", "var1"),
    "volatility": ("gjr", "garch"),
    "density": ("t", "normal"),
    "gaps": (None, "advance"),
}
_MANY_ASSETS = 100  # above this, the usual estimator is the composite
_MOST_SEARCHED = 500  # parameters in one search; its cost grows as their cube


def resolve_spec(spec: SpecLike = None, assets: Sequence[str] | None = None) -> Spec:
    """The spec in full. Without `assets`, what depends on them is left open and unchecked."""
    return resolve_parsed(parse_spec(spec), None if assets is None else tuple(assets))


@lru_cache(maxsize=256)
def resolve_parsed(spec: Spec, assets: tuple[str, ...] | None) -> Spec:
    """`resolve_spec` of what `parse_spec` gave."""
    _look_up("mean", spec.mean, MEANS)
    _look_up("dynamics", spec.dynamics, dict.fromkeys([*DYNAMICS, *OTHER_DYNAMICS]))
    if spec.dynamics not in DYNAMICS:
        return _settle_factor(spec)
    if spec.factors is not None:
        _refuse(
            f"The dynamics {spec.dynamics!r} takes no 'factors'. Leave it out, or use the dynamics 'factor'."
        )
    dynamics = DYNAMICS[spec.dynamics]
    density = _look_up("density", spec.density, DENSITIES)
    if spec.estimator is not None:
        _look_up("estimator", spec.estimator, ESTIMATORS)
    spec = _settle_volatility(spec)
    _check_options(spec)
    if spec.gaps == "advance":
        _check_gaps(spec)
    if assets is not None:
        _check_size(spec, len(assets))
    spec = density.settle(dynamics.settle(spec, assets), assets)
    return spec if assets is None else _settle_estimator(spec, assets)


def _look_up(key: str, name: str, registry: Mapping[str, Entry]) -> Entry:
    if name not in registry:
        _refuse(f"There is no {key} {name[:60]!r}. {advise(name, registry)}")
    return registry[name]


def _refuse(message: str) -> NoReturn:
    raise InputError("invalid-spec", message)


def _settle_factor(spec: Spec) -> Spec:
    """For `factor`, and for `auto`, which may become it."""
    spec, name = replace(spec, volatility=spec.volatility or "gjr"), repr(spec.dynamics)
    for key, allowed in _OF_FACTOR.items():
        if (value := getattr(spec, key)) not in allowed:
            choices = " or ".join(repr(each) for each in allowed if each)
            _refuse(f"The dynamics {name} takes the {key} {choices}, not {value!r:.60}. Or use 'dcc'.")
    for key in KEYS:
        if getattr(spec, key) and key not in (*_OF_FACTOR, "dynamics", "calibrate", "factors"):
            _refuse(f"The dynamics {name} takes no {key!r}. Leave it out, or use the dynamics 'dcc'.")
    return spec


def _settle_volatility(spec: Spec) -> Spec:
    dynamics = DYNAMICS[spec.dynamics]
    if dynamics.models_covariance:
        if spec.volatility is not None:
            _refuse(
                f"The dynamics {spec.dynamics!r} models the whole covariance and takes no 'volatility'. "
                f"Leave that key out, or keep it with the dynamics 'dcc'."
            )
        if spec.targeting and "targeting" not in dynamics.options:
            _refuse(f"The dynamics {spec.dynamics!r} has no 'targeting'. Leave it out, or use 'scalar_bekk'.")
        return spec
    name = "garch" if spec.volatility is None else spec.volatility
    if not _look_up("volatility", name, VOLATILITIES).can_target and spec.targeting:
        _refuse(f"The volatility {name!r} has no level to target. Leave 'targeting' out, or use 'garch'.")
    return replace(spec, volatility=name)


def _check_options(spec: Spec) -> None:
    for key, name, registry in (("dynamics", spec.dynamics, DYNAMICS), ("density", spec.density, DENSITIES)):
        options = {option for part in registry.values() for option in part.options} - {"targeting"}
        for option in sorted(options - registry[name].options):
            if getattr(spec, option) is not None:
                takers = " or ".join(
                    repr(other) for other, part in registry.items() if option in part.options
                )
                _refuse(f"The {key} {name!r} takes no {option!r}. Leave it out, or use the {key} {takers}.")


def _check_gaps(spec: Spec) -> None:
    for unfit, part, remedy in (
        (MEANS[spec.mean].follows_prices, f"The mean {spec.mean!r}", "use the mean 'constant'"),
        (not DYNAMICS[spec.dynamics].takes_gaps, f"The dynamics {spec.dynamics!r}", "use the dynamics 'dcc'"),
        (spec.devolatilize is not None, "A dynamics with 'devolatilize'", "leave 'devolatilize' out"),
        (not DENSITIES[spec.density].elliptical, f"The density {spec.density!r}", "use the density 't'"),
    ):
        if unfit:
            _refuse(f"{part} cannot advance through a row with a gap. Set 'gaps' to 'wait', or {remedy}.")


def _check_size(spec: Spec, size: int) -> None:
    needed = MEANS[spec.mean].assets_needed
    if needed is not None and size != needed:
        _refuse(
            f"The mean {spec.mean!r} needs exactly {needed} assets, the spot first, and there are {size}. "
            "Choose the assets, or use the mean 'constant'."
        )
    for key, name, part, workable in (
        ("dynamics", spec.dynamics, DYNAMICS[spec.dynamics], "dcc"),
        ("density", spec.density, DENSITIES[spec.density], "t"),
    ):
        if part.most_assets is not None and size > part.most_assets:
            _refuse(
                f"The {key} {name!r} can be estimated for at most {part.most_assets} assets, and there are "
                f"{size}. Use fewer assets, or the {key} {workable!r}."
            )


def _settle_estimator(spec: Spec, assets: tuple[str, ...]) -> Spec:
    usual = "composite" if len(assets) > _MANY_ASSETS else "two_step"
    structure = structure_for(replace(spec, estimator=spec.estimator or usual), assets)
    pairs_work = structure.dynamics.splits_into_pairs and len(assets) > 1
    name = spec.estimator or (usual if pairs_work else "two_step")
    if ESTIMATORS[name].pairwise and not pairs_work:
        cause = (
            f"the dynamics {spec.dynamics!r}, as given, is not made of pairs"
            if assets[1:]
            else "there is one"
        )
        _refuse(
            f"The estimator {name!r} works on pairs of assets, and {cause}. Use the estimator 'two_step'."
        )
    _check_search(structure, ESTIMATORS[name].moves_margins)
    return replace(spec, estimator=name)


def _check_search(structure: Structure, moves_margins: bool) -> None:
    of_dynamics, of_density = len(structure.dynamics.space), len(structure.density.space)
    count = of_dynamics + of_density + (structure.margin_count if moves_margins else 0)
    if count <= _MOST_SEARCHED:
        return
    if of_dynamics + of_density <= _MOST_SEARCHED:
        remedy = "leave 'estimator' out"
    elif of_density > of_dynamics:
        remedy = "use the density 't'"
    elif "targeting" in structure.dynamics.options:
        remedy = "set 'targeting'"
    else:
        remedy = "use the preset 'dcc'"
    _refuse(
        f"With {len(structure.assets)} assets this spec needs a search over {count} parameters at once, and "
        f"the most is {_MOST_SEARCHED}. Use fewer assets, or {remedy}."
    )
