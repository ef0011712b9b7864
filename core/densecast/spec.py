"""Model specifications: the `Spec` with its keys, the presets, and parsing from JSON.

Each key is declared once, as a field, and the API's schema is derived from it. Only types are checked here:
`estimation.resolve_spec` checks a spec against the registries.
"""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, fields
from difflib import get_close_matches
from numbers import Integral
from types import MappingProxyType
from typing import Any, Literal, NamedTuple

from densecast.errors import InputError


def _is_count(value: Any) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool) and int(value) > 0


def _is_name(value: Any) -> bool:
    return isinstance(value, str)


def _is_list(value: Any, accepts: Callable[[Any], bool]) -> bool:
    return isinstance(value, list | tuple) and len(value) > 0 and all(map(accepts, value))


def _is_grouping(value: Any) -> bool:
    groups = value.items() if isinstance(value, Mapping) else ()
    return len(groups) > 0 and all(_is_name(name) and _is_list(members, _is_name) for name, members in groups)


def _is_auto(value: Any) -> bool:
    return _is_name(value) and value == "auto"


class SpecKey(NamedTuple):
    """What a key of a spec means, and its check. `expected` ends the sentence "It must be ..."."""

    description: str
    accepts: Callable[[Any], bool]
    expected: str
    json_type: Any = None  # where the JSON form has another shape than the field


def _key(
    default: Any, description: str, accepts: Callable[[Any], bool], expected: str, json_type: Any = None
) -> Any:
    return field(default=default, metadata={"key": SpecKey(description, accepts, expected, json_type)})


def _name(default: str | None, description: str) -> Any:
    return _key(default, description, _is_name, "a name")


def _switch(description: str) -> Any:
    return _key(False, description, lambda value: isinstance(value, bool), "true or false")


@dataclass(frozen=True, kw_only=True)
class Spec:
    """A mean, a volatility, a dynamics and a density, and how to estimate them. None means the default."""

    mean: str = _name("constant", "Each asset's mean.")
    volatility: str | None = _name(
        None, "Each asset's variance: `garch`, unless the dynamics models the covariance itself."
    )
    dynamics: str = _name("dcc", "How the correlation, or the whole covariance, moves.")
    density: str = _name("normal", "The joint law of the shocks.")
    estimator: str | None = _name(None, "By default `two_step`; `composite` above 100 assets.")
    orders: tuple[int, ...] | Literal["auto"] | None = _key(
        None,
        "The orders of an expansion's polynomials. `auto` picks them by BIC.",
        lambda value: _is_auto(value) or _is_list(value, _is_count),
        "'auto' or a list such as [4, 6]",
    )
    targeting: bool = _switch("Fix the long-run variance at the window's.")
    devolatilize: int | Literal["auto"] | None = _key(
        None,
        "Drive correlations by returns over their realised volatility in this many rows. "
        "`auto` is 13 for weekly or slower rows, else 20.",
        lambda value: _is_auto(value) or (_is_count(value) and 2 <= value <= 250),
        "'auto' or a number of rows from 2 to 250",
    )
    blocks: tuple[tuple[str, tuple[str, ...]], ...] | None = _key(
        None,
        "For `deco`: each group's assets.",
        _is_grouping,
        "an object that gives each group a list of assets",
        json_type=dict[str, list[str]] | None,
    )
    lags: tuple[int, ...] | None = _key(
        None, "For `mbl_garch`: `[p, q]`.", lambda value: _is_list(value, _is_count), "a list such as [1, 1]"
    )
    memory: int | None = _key(
        None, "For `tse_tsui`: the rows of its local correlation.", _is_count, "a number of rows"
    )
    calibrate: bool = _switch("Correct each portfolio's law by its own record.")
    gaps: Literal["wait", "advance"] | None = _key(
        None,
        "At a row with a gap, `wait` for the next whole row, or `advance` on the assets that are present. "
        "By default `wait`; the dynamics `factor` always advances.",
        lambda value: _is_name(value) and value in ("wait", "advance"),
        "'wait' or 'advance'",
    )

    factors: int | None = _key(
        None,
        "For `factor`: how many common factors. By default the data decide.",
        _is_count,
        "a count from 1",
    )

    @property
    def advances(self) -> bool:
        """Whether its model takes rows with gaps."""
        return self.gaps == "advance" or self.dynamics == "factor"

    def to_dict(self) -> dict[str, Any]:
        """The JSON form. Keys that do not apply are left out."""
        values = {name: getattr(self, name) for name in KEYS}
        if self.blocks is not None:
            values["blocks"] = {group: list(members) for group, members in dict(self.blocks).items()}
        return {
            key: list(value) if isinstance(value, tuple) else value
            for key, value in values.items()
            if value is not None
        }


KEYS: Mapping[str, SpecKey] = {each.name: each.metadata["key"] for each in fields(Spec)}

SpecLike = str | Mapping[str, Any] | Spec | None

_PRESETS = {
    "default": Spec(volatility="gjr", density="t", calibrate=True),
    **{
        name: Spec(volatility="gjr", dynamics=name, density="t", calibrate=True)
        for name in ("auto", "factor")
    },
    **{name: Spec(volatility="garch", dynamics=name) for name in ("ccc", "dcc", "cdcc", "adcc", "deco")},
    "snp-dcc": Spec(mean="ar1", volatility="garch", density="snp"),
    "mme-deco": Spec(mean="ar1", volatility="garch", dynamics="deco", density="mme", orders=(4, 6)),
    "mgc-deco": Spec(mean="ar1", volatility="garch", dynamics="deco", density="snp", orders=(4, 6)),
    "t-dcc": Spec(
        mean="zero", volatility="garch", density="t", estimator="joint", targeting=True, devolatilize="auto"
    ),
    "mbl-garch": Spec(dynamics="mbl_garch"),
    "scalar-bekk": Spec(dynamics="scalar_bekk"),
    "diagonal-bekk": Spec(dynamics="diagonal_bekk"),
    "riskmetrics": Spec(mean="zero", dynamics="riskmetrics"),
}
PRESETS: Mapping[str, Spec] = MappingProxyType(_PRESETS)


def parse_spec(given: SpecLike) -> Spec:
    """A Spec from a preset's name or the JSON form. This checks the types alone."""
    if given is None or isinstance(given, str):
        name = "auto" if given is None else given
        if name not in PRESETS:
            raise InputError("unknown-preset", f"There is no preset {name[:60]!r}. {advise(name, PRESETS)}")
        return PRESETS[name]
    if isinstance(given, Spec):
        given = given.to_dict()
    if not isinstance(given, Mapping):
        raise InputError(
            "invalid-spec", "A spec is a preset's name or an object such as {'dynamics': 'dcc'}."
        )
    values = {}
    for key, value in given.items():
        if key not in KEYS:
            raise InputError("invalid-spec", f"A spec has no key {str(key)[:60]!r}. {advise(str(key), KEYS)}")
        if value is None:
            continue
        if not KEYS[key].accepts(value):
            expected = KEYS[key].expected
            raise InputError("invalid-spec", f"The spec's {key!r} must be {expected}, not {value!r:.60}.")
        values[key] = _frozen(value)
    return Spec(**values)


def advise(wrong: str, names: Collection[str]) -> str:
    """A sentence that offers the nearest name, and lists them all."""
    near = get_close_matches(wrong.lower()[:60], list(names), n=1)
    return (f"Did you mean {near[0]!r}? " if near else "") + f"Choose from {', '.join(names)}."


def _frozen(value: Any) -> Any:
    if isinstance(value, Mapping):
        return tuple((group, tuple(members)) for group, members in value.items())
    if isinstance(value, list | tuple):
        return tuple(map(int, value))
    return int(value) if _is_count(value) else value
