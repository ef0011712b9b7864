"""Assets that are young or long absent, in a model that takes rows with gaps."""

from densecast.arrays import Array, Indices

_SEASONED_ROWS = 250


def seasoned_rows(counts: Array | Indices) -> float:
    """The rows from which an asset is no longer young, given each asset's. A short window asks for fewer."""
    return min(_SEASONED_ROWS, 0.5 * float(counts.max()))
