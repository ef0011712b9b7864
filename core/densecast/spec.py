"""What a model is, and the presets. `estimation.resolve_spec` checks a spec against the registries."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, fields
from difflib import get_close_matches
from numbers import Integral
from types import MappingProxyType
from typing import Any, Literal

from densecast.errors import InputError


@dataclass(frozen=True, kw_only=True)
class Spec:
    """A mean, a volatility, a dynamics and a density, and how to estimate them. None means "the usual"."""

    mean: str = "constant"
    volatility: str | None = None
    dynamics: str = "dcc"
    density: str = "normal"
    estimator: str | None = None
    orders: tuple[int, ...] | Literal["auto"] | None = None
    targeting: bool = False
    devolatilize: int | Literal["auto"] | None = None
    blocks: tuple[tuple[str, tuple[str, ...]], ...] | None = None
    lags: tuple[int, ...] | None = None
    memory: int | None = None
    calibrate: bool = False

    def to_dict(self) -> dict[str, Any]:
        """The JSON form. Keys that do not apply are left out."""
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        if self.blocks is not None:
            values["blocks"] = {group: list(members) for group, members in dict(self.blocks).items()}
        return {
            key: list(value) if isinstance(value, tuple) else value
            for key, value in values.items()
            if value is not None
        }


SpecLike = str | Mapping[str, Any] | Spec | None

_PRESETS = {
    "default": Spec(volatility="gjr", density="t", calibrate=True),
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
        name = "default" if given is None else given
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
        if key not in _KEYS:
            raise InputError(
                "invalid-spec", f"A spec has no key {str(key)[:60]!r}. {advise(str(key), _KEYS)}"
            )
        if value is None:
            continue
        accepts, expected = _KEYS[key]
        if not accepts(value):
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


_KEYS: dict[str, tuple[Callable[[Any], bool], str]] = {
    **dict.fromkeys(("mean", "volatility", "dynamics", "density", "estimator"), (_is_name, "a name")),
    "orders": (
        lambda value: _is_auto(value) or _is_list(value, _is_count),
        "'auto' or a list such as [4, 6]",
    ),
    "targeting": (lambda value: isinstance(value, bool), "true or false"),
    "devolatilize": (
        lambda value: _is_auto(value) or (_is_count(value) and 2 <= value <= 250),
        "'auto' or a number of rows from 2 to 250",
    ),
    "blocks": (_is_grouping, "an object that gives each group a list of assets"),
    "lags": (lambda value: _is_list(value, _is_count), "a list such as [1, 1]"),
    "memory": (_is_count, "a number of rows"),
    "calibrate": (lambda value: isinstance(value, bool), "true or false"),
}
