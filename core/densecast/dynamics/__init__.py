"""How correlations or covariances move: one module a recursion, and their registry."""

from densecast.dynamics import adcc, bekk, ccc, cdcc, dcc, deco, ewma, gdcc, mbl_garch, riskmetrics, tse_tsui
from densecast.dynamics.base import Dynamics

DYNAMICS: dict[str, type[Dynamics]] = {
    "ccc": ccc.CCC,
    "dcc": dcc.DCC,
    "cdcc": cdcc.CDCC,
    "adcc": adcc.ADCC,
    "gdcc": gdcc.GDCC,
    "ewma": ewma.EWMA,
    "tse_tsui": tse_tsui.TseTsui,
    "deco": deco.DECO,
    "scalar_bekk": bekk.ScalarBEKK,
    "diagonal_bekk": bekk.DiagonalBEKK,
    "mbl_garch": mbl_garch.MBLGarch,
    "riskmetrics": riskmetrics.RiskMetrics,
}
