"""Dynamic conditional correlation (Engle, 2002)."""

from typing import ClassVar

from densecast.dynamics.devolatilized import Devolatilizable
from densecast.dynamics.scalar import ScalarWeights
from densecast.parts import NestedAt, Nests


class DCC(Devolatilizable, ScalarWeights):
    """Dynamic conditional correlation: Q = (1 - a - b) S + a e e' + b Q."""

    takes_gaps = True
    nests: ClassVar[Nests] = {"ccc": NestedAt.UNIDENTIFIED}
