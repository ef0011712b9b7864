"""What the parts of a model have in common."""

from collections.abc import Mapping, Sequence
from enum import IntEnum
from typing import ClassVar, NamedTuple

from densecast.arrays import Array, Flags
from densecast.numerics.optimise.space import NO_PARAMETERS, Space
from densecast.spec import Spec


class ParameterLabel(NamedTuple):
    """How a parameter is reported. `asset` is None for a common one."""

    name: str
    asset: str | None = None


class NestedAt(IntEnum):
    """Where a smaller model lies among a larger one's parameters. This sets a likelihood ratio's law."""

    INSIDE = 0
    ON_BOUND = 1
    UNIDENTIFIED = 2


Nests = Mapping[str, NestedAt]  # the registered parts that are special cases of a part


class Part:
    """A dynamics or a density, set up for a spec and its assets. It holds no estimates.

    Its parameters are a point in `space`, in whatever coordinates suit the search. `labels` names what is
    reported of them.
    """

    options: ClassVar[frozenset[str]] = frozenset()  # the spec's optional keys that this part reads
    most_assets: ClassVar[int | None] = None
    nests: ClassVar[Nests] = {}
    space: Space = NO_PARAMETERS
    labels: Sequence[ParameterLabel] = ()

    def __init__(self, spec: Spec, assets: Sequence[str]) -> None:
        self.spec = spec
        self.assets = tuple(assets)
        self.size = len(assets)

    @classmethod
    def settle(cls, spec: Spec, assets: Sequence[str] | None) -> Spec:
        """Check this part's options, and fill in the usual values."""
        return spec

    def pinned(self, point: Array) -> Flags:
        """Which reported parameters lie on a bound."""
        return self.space.on_bound(point)
