"""Dynamic conditional correlation (Engle, 2002)."""

from densecast.dynamics.devolatilized import Devolatilizable
from densecast.dynamics.scalar import ScalarWeights


class Dynamic(Devolatilizable, ScalarWeights):
    """Q = (1 - a - b) S + a e e' + b Q."""
