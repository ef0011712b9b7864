"""How correlations or covariances move: one module a recursion, and their registry."""

from densecast.dynamics import adcc, bekk, ccc, cdcc, dcc, deco, ewma, gdcc, mbl_garch, riskmetrics, tse_tsui
from densecast.dynamics.base import Dynamics

DYNAMICS: dict[str, type[Dynamics]] = {
    "ccc": ccc.Constant,
    "dcc": dcc.Dynamic,
    "cdcc": cdcc.Corrected,
    "adcc": adcc.Asymmetric,
    "gdcc": gdcc.Generalised,
    "ewma": ewma.Exponential,
    "tse_tsui": tse_tsui.Varying,
    "deco": deco.Equicorrelated,
    "scalar_bekk": bekk.Scalar,
    "diagonal_bekk": bekk.Diagonal,
    "mbl_garch": mbl_garch.Bilinear,
    "riskmetrics": riskmetrics.RiskMetrics,
}
