"""Each asset's kind of return, and the option `returns` that states them."""

import json
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from itertools import compress
from typing import Any, Literal, cast, get_args

import numpy as np
from numpy.typing import NDArray

from densecast.arrays import Flags
from densecast.errors import InputError
from densecast.wording import listed, quoted

ReturnType = Literal["log", "simple", "difference"]
AssetReturnType = Literal["log", "simple", "difference", "level"]
# One kind for all assets; or else the exceptions by name, with the kind of the others under REST.
ReturnKinds = ReturnType | Mapping[str, AssetReturnType]
ColumnKinds = NDArray[np.str_]

REST = "*"

_MOST_NAMED = 50
_FORM = 'Write it as in log,WTI:difference, or as {"*":"log","WTI":"difference"} if a name holds a comma.'


class InheritedKinds(dict[str, AssetReturnType]):
    """The kinds of a table, for reading rows that continue it. Those may lack some of the assets named."""

    @staticmethod
    def of(kinds: ReturnKinds) -> "InheritedKinds":
        return InheritedKinds({REST: kinds} if isinstance(kinds, str) else kinds)


def parse_kinds(given: object) -> ReturnKinds:
    """From `log,WTI:difference`, a mapping, or a mapping as JSON."""
    pairs = [(" ".join(str(name).split()), kind) for name, kind in _pairs(given)]
    for name, count in Counter(name for name, _ in pairs).items():
        if count > 1:
            whose = "the assets that it does not name" if name == REST else quoted(name)
            raise InputError("bad-option", f"returns gives more than one kind for {whose}. {_FORM}")
    for name, kind in pairs:
        if name == REST and kind not in get_args(ReturnType):
            raise InputError(
                "bad-option",
                f"returns cannot be {quoted(kind)}. Use log or simple or difference. An asset may have its "
                "own, or level, as in log,WTI:difference,VIX:level.",
            )
        if kind not in get_args(AssetReturnType):
            raise InputError(
                "bad-option",
                f"The returns of {quoted(name)} cannot be {quoted(kind)}. "
                "Use log, simple, difference or level.",
            )
    named = dict(pairs)
    return join_kinds(named.pop(REST, "log"), named)


def _pairs(given: object) -> Iterable[tuple[Any, Any]]:
    if isinstance(given, Mapping):
        return given.items()
    if not isinstance(given, str):
        return [(REST, given)]
    if given.lstrip().startswith("{"):
        try:
            return cast(list[tuple[str, Any]], json.loads(given, object_pairs_hook=list))
        except (ValueError, RecursionError):
            raise InputError("bad-option", f"returns is not valid JSON. {_FORM}") from None
    items = [item.rpartition(":") for item in given.split(",")]
    return [(name if colon else REST, kind.strip()) for name, colon, kind in items]


def kinds_text(kinds: ReturnKinds) -> str:
    """What `parse_kinds` reads back."""
    rest, named = split_kinds(kinds)
    if any("," in name for name in named):
        return json.dumps({REST: rest, **named}, separators=(",", ":"), ensure_ascii=False)
    return ",".join([rest, *(f"{name}:{kind}" for name, kind in named.items())])


def split_kinds(kinds: ReturnKinds) -> tuple[ReturnType, dict[str, AssetReturnType]]:
    """The kind of the rest, and the exceptions."""
    if isinstance(kinds, str):
        return kinds, {}
    named = dict(kinds)
    return cast(ReturnType, named.pop(REST)), named


def join_kinds(rest: ReturnType, named: Mapping[str, AssetReturnType]) -> ReturnKinds:
    """The inverse of `split_kinds`."""
    return {REST: rest, **named} if named else rest


def with_differences(kinds: ReturnKinds, assets: Sequence[str]) -> str:
    """The option under which these assets are differenced too, as a refusal's remedy."""
    rest, named = split_kinds(kinds)
    if len(assets) > _MOST_NAMED:
        rest, named = "difference", {name: kind for name, kind in named.items() if kind == "level"}
    else:
        named |= dict.fromkeys(assets, "difference")
    return f"returns={kinds_text(join_kinds(rest, named))}"


def settle_kinds(kinds: ReturnKinds, assets: Sequence[str]) -> ReturnKinds:
    """In their simplest form for a table of these assets, which must have all that are named."""
    rest, named = split_kinds(kinds)
    if unknown := sorted(named.keys() - set(assets)):
        raise InputError(
            "unknown-asset",
            f"returns names {listed(unknown)}, and the table has no such asset. "
            f"Choose from {listed(assets)}.",
        )
    if len(used := {named.get(asset, rest) for asset in assets}) == 1 and (only := used.pop()) != "level":
        return only
    return join_kinds(rest, {asset: named[asset] for asset in assets if named.get(asset, rest) != rest})


def kinds_among(kinds: ReturnKinds, assets: Sequence[str]) -> ReturnKinds:
    """Without the exceptions for other assets."""
    rest, named = split_kinds(kinds)
    return join_kinds(rest, {asset: named[asset] for asset in assets if asset in named} if named else {})


def column_kinds(kinds: ReturnKinds, assets: Sequence[str]) -> ColumnKinds:
    """The kind of each of these assets, in order."""
    if isinstance(kinds, str):
        return np.full(len(assets), kinds)
    return np.array([kinds.get(asset, kinds[REST]) for asset in assets])


def level_assets(kinds: ReturnKinds, assets: Sequence[str]) -> tuple[str, ...]:
    return () if isinstance(kinds, str) else tuple(asset for asset in assets if kinds.get(asset) == "level")


def is_relative(kinds: ColumnKinds) -> Flags:
    """Whether each is a change in proportion to the price. The others are in their column's own unit."""
    return np.asarray((kinds == "log") | (kinds == "simple"))


def in_own_units(kinds: ReturnKinds, assets: Sequence[str]) -> list[str]:
    """Those of the assets to which the unit of a table of several kinds does not apply."""
    if isinstance(kinds, str):
        return []
    return list(compress(assets, ~is_relative(column_kinds(kinds, assets))))


def describe_own_units(kinds: ReturnKinds, assets: Sequence[str]) -> list[str]:
    """A note on the differences among them, and one on the levels."""
    own = in_own_units(kinds, assets)
    sentences = {
        "difference": "The returns of {} are differences, in the column's own unit. A weight there counts "
        "units held, and is no share of the portfolio's value.",
        "level": "The values of {} are taken as they are, in the column's own unit, and not differenced.",
    }
    groups = {kind: np.flatnonzero(column_kinds(kinds, own) == kind) for kind in sentences} if own else {}
    return [sentences[kind].format(listed([own[k] for k in at])) for kind, at in groups.items() if len(at)]
