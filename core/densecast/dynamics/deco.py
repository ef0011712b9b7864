"""Dynamic equicorrelation, whole or in blocks (Engle and Kelly, 2012)."""

from collections import Counter
from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from densecast.dynamics.cdcc import CDCC
from densecast.errors import InputError
from densecast.numerics.autodiff import Value
from densecast.numerics.linalg.eigen import whiten
from densecast.numerics.linalg.pairs import all_pairs
from densecast.numerics.simd.tiles import broadcast_groups, group_sums
from densecast.parts import Nests
from densecast.spec import Spec
from densecast.wording import listed


class DECO(CDCC):
    """Dynamic equicorrelation.

    Each correlation is the mean of cDCC's over its pair of groups. Without `blocks` there is one group.

    R is never factorised. With M_gh = rho_gh sqrt(n_g n_h) and M_gg = 1 + (n_g - 1) rho_gg, it acts as M on
    the group sums over sqrt(n_g), and as 1 - rho_gg on the deviations within group g.
    """

    options = frozenset({"blocks"})
    splits_into_pairs = False
    nests: ClassVar[Nests] = {}

    def __init__(self, spec: Spec, assets: Sequence[str]) -> None:
        super().__init__(spec, assets)
        blocks = [members for _, members in spec.blocks or [("", self.assets)]]
        group_of = {asset: group for group, members in enumerate(blocks) for asset in members}
        self._groups = np.array([group_of[asset] for asset in assets])
        self._sizes = np.bincount(self._groups).astype(float)[:, None]
        self._cells = cells = all_pairs(len(blocks))
        # One cell for each pair of groups, and a last one for the diagonal of R.
        numbered = cells.unpack(np.arange(len(cells), dtype=float)).astype(np.int64)
        self._cell_of = numbered[self._groups[self.pairs.first], self._groups[self.pairs.second]]
        self._cell_of[self.pairs.diagonal] = len(cells)
        self._counts = np.maximum(np.bincount(self._cell_of), 1).astype(float)[:, None]
        self._own = (cells.first == cells.second).astype(float)[:, None]
        self._stretch = np.sqrt(cells.outer(self._sizes)) - self._own

    @classmethod
    def settle(cls, spec: Spec, assets: Sequence[str] | None) -> Spec:
        if spec.blocks is None:
            return spec
        named = Counter(asset for _, members in spec.blocks for asset in members)
        known = named if assets is None else set(assets)
        for wrong, fault in (
            ([asset for asset in named if named[asset] > 1], "names {} more than once"),
            ([asset for asset in named if asset not in known], "names {}, which the model does not have"),
            ([asset for asset in assets or () if asset not in named], "leaves out {}"),
        ):
            if wrong:
                problem = fault.format(listed(wrong))
                raise InputError("invalid-spec", f"'blocks' {problem}. Put each asset in exactly one group.")
        return spec

    def split(self, states: Value) -> tuple[Value, None]:
        return broadcast_groups(self._means(states), self._cell_of), None

    def distance(self, states: Value, vectors: Value) -> tuple[Value, Value]:
        log_determinant, whitened = self.whiten(states, vectors)
        return log_determinant, self._across(whitened * whitened)

    def whiten(self, states: Value, vectors: Value) -> tuple[Value, Value]:
        means, roots = self._means(states), np.sqrt(self._sizes)
        sums = group_sums(vectors, self._groups, len(roots)) / roots
        log_determinant, between = whiten(means[:, :-1] * self._stretch + self._own, sums)
        within = 1.0 - broadcast_groups(means, self._cells.diagonal)
        stretch = 1.0 / np.sqrt(within)
        shift = (between - sums * stretch) / roots
        whitened = vectors * broadcast_groups(stretch, self._groups) + broadcast_groups(shift, self._groups)
        return log_determinant + self._across((self._sizes - 1.0) * np.log(within)), whitened

    def _means(self, states: Value) -> Value:
        return group_sums(self.pairs.split(states)[0], self._cell_of, len(self._counts)) / self._counts

    @staticmethod
    def _across(tiles: Value) -> Value:
        return group_sums(tiles, np.zeros(tiles.shape[1], dtype=np.int64), 1)
