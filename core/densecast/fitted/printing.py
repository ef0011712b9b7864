"""Format a fit as text, for `print`."""

import textwrap
from collections.abc import Sequence

from densecast.estimation import Summary
from densecast.spec import Spec
from densecast.wording import counted

_MOST_LINES = 120
_WIDTH = 100


def describe(spec: Spec, assets: Sequence[str], summary: Summary, notes: Sequence[str]) -> str:
    settings = ", ".join(f"{key} {value}" for key, value in spec.to_dict().items() if value is not False)
    outcome = "converged" if summary.converged else "DID NOT CONVERGE"
    lines = [
        *textwrap.wrap(settings, _WIDTH),
        f"{counted(len(assets), 'asset')}, {counted(summary.observations, 'row')}, {outcome}",
        f"log likelihood {summary.log_likelihood:.3f}, AIC {summary.aic:.3f}, BIC {summary.bic:.3f}",
        *_table(summary),
    ]
    remarks = [f"{warning.severity.capitalize()}: {warning.message}" for warning in summary.warnings]
    remarks += [f"Note: {note}" for note in notes if not any(note in remark for remark in remarks)]
    for remark in remarks:
        lines += ["", *textwrap.wrap(remark, _WIDTH)]
    return "\n".join(lines)


def _table(summary: Summary) -> list[str]:
    shown = summary.parameters
    if len(shown) > _MOST_LINES:
        shown = (*[p for p in shown if p.asset is not None][:20], *[p for p in shown if p.asset is None])
    if not shown:
        return []
    rows = [("asset", "parameter", "value", "std error")]
    for p in shown:
        asset = "" if p.asset is None else p.asset if p.asset.isprintable() else repr(p.asset)
        rows.append((asset, p.name, f"{p.value:.6g}", "-" if p.std_error is None else f"{p.std_error:.3g}"))
    a, b, c, d = (max(map(len, column)) for column in zip(*rows, strict=True))
    lines = ["", *(f"{row[0]:<{a}}  {row[1]:<{b}}  {row[2]:>{c}}  {row[3]:>{d}}" for row in rows)]
    hidden = len(summary.parameters) - len(shown)
    return [*lines, f"and {hidden} more in .parameters"] if hidden else lines
