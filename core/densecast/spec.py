"""What a model is, and the presets. `densecast.model.resolve_spec` checks a spec against the registries."""

from dataclasses import dataclass, fields
from typing import Any, Literal


@dataclass(frozen=True)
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
            values["blocks"] = {group: list(members) for group, members in self.blocks}
        return {
            key: list(value) if isinstance(value, tuple) else value
            for key, value in values.items()
            if value is not None
        }


PRESETS: dict[str, Spec] = {
    "default": Spec("constant", "gjr", "dcc", "t"),
    "ccc": Spec("constant", "garch", "ccc"),
    "dcc": Spec("constant", "garch", "dcc"),
    "cdcc": Spec("constant", "garch", "cdcc"),
    "adcc": Spec("constant", "garch", "adcc"),
    "deco": Spec("constant", "garch", "deco"),
    "snp-dcc": Spec("ar1", "garch", "dcc", "snp"),
    "mme-deco": Spec("ar1", "garch", "deco", "mme", orders=(4, 6)),
    "mgc-deco": Spec("ar1", "garch", "deco", "snp", orders=(4, 6)),
    "t-dcc": Spec("zero", "garch", "dcc", "t", "joint", targeting=True, devolatilize="auto"),
    "mbl-garch": Spec(dynamics="mbl_garch"),
    "scalar-bekk": Spec(dynamics="scalar_bekk"),
    "diagonal-bekk": Spec(dynamics="diagonal_bekk"),
    "riskmetrics": Spec("zero", dynamics="riskmetrics"),
}
