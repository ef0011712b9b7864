"""Choose the assets and pairs that a diagnostic covers. One for several hundred would be of no use."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import combinations, islice

from densecast.errors import InputError
from densecast.evaluation.diagnostics.results import Pair
from densecast.wording import listed, quoted

_USUAL = 10  # assets, and pairs


@dataclass(frozen=True)
class Selection:
    """The assets and pairs that a diagnostic covers, with notes on those left out."""

    assets: tuple[str, ...]
    pairs: tuple[Pair, ...]
    notes: tuple[str, ...] = ()

    @property
    def involved(self) -> tuple[str, ...]:
        """The assets, then those that appear only in a pair."""
        return tuple(dict.fromkeys([*self.assets, *(asset for pair in self.pairs for asset in pair)]))


def select(
    known: Sequence[str],
    assets: Sequence[str] | None,
    pairs: Sequence[Sequence[str]] | None,
    *,
    most: int,
    usual_pairs: int = _USUAL,
) -> Selection:
    """Left out, `assets` are those of the pairs, or the first few; and `pairs` are the first among them."""
    notes = []
    chosen_pairs = None if pairs is None else _checked_pairs(known, pairs, most)
    if assets is not None:
        chosen = _checked_assets(known, assets, most)
    elif chosen_pairs:
        chosen = Selection((), chosen_pairs).involved[:most]
    else:
        chosen = tuple(known[:_USUAL])
        if len(known) > _USUAL:
            notes.append(f"These are the first {_USUAL} of {len(known)} assets. Choose others with 'assets'.")
    if chosen_pairs is None:
        chosen_pairs = tuple(islice(combinations(chosen, 2), usual_pairs))
        if (possible := len(chosen) * (len(chosen) - 1) // 2) > usual_pairs:
            notes.append(
                f"These assets make {possible} pairs, and this covers {usual_pairs}. "
                "Choose others with 'pairs'."
            )
    return Selection(chosen, chosen_pairs, tuple(notes))


def _checked_assets(known: Sequence[str], assets: object, most: int) -> tuple[str, ...]:
    chosen = tuple(dict.fromkeys(map(str, _as_list(assets))))
    if unknown := [asset for asset in chosen if asset not in known]:
        raise InputError(
            "unknown-asset", f"The model has no asset {listed(unknown)}. Choose from {listed(known)}."
        )
    if not 1 <= len(chosen) <= most:
        raise InputError("invalid-assets", f"Choose from 1 to {most} assets at a time, not {len(chosen)}.")
    return chosen


def _checked_pairs(known: Sequence[str], pairs: object, most: int) -> tuple[Pair, ...]:
    given, checked = _as_list(pairs), []
    if len(given) > most:
        raise InputError("invalid-pairs", f"Choose at most {most} pairs at a time, not {len(given)}.")
    for pair in given:
        names = _as_list(pair)
        if len(names) != 2 or str(names[0]) == str(names[1]):
            raise InputError(
                "invalid-pairs", f"Each pair must name two different assets, and one is {quoted(pair)}."
            )
        first, second = _checked_assets(known, names, 2)
        checked.append((first, second))
    return tuple(dict.fromkeys(checked))


def _as_list(given: object) -> list[object]:
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
