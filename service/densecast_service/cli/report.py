"""A forecast, for a person to read."""

import math
from collections.abc import Callable, Sequence
from typing import Any

from densecast_service.cli.output import print_table, printable, with_flags

_MOST_CORRELATED_ASSETS = 12
_PARTS = ("mean", "volatility", "dynamics", "density")

_Format = Callable[[float], str]


def print_report(answer: dict[str, Any]) -> None:
    fit, forecast, risk = answer["fit"], answer["forecast"], answer["risk"]
    as_of, unit, horizon = forecast["as_of"], forecast["unit"], forecast["horizon"]

    def size(value: float) -> str:
        return f"{value:#.4g}" if unit is None else f"{value * (100 if unit == 'decimal' else 1):.3f}%"

    step = "the step" if horizon == 1 else f"step {horizon}"
    print(f"Forecast for {step} after {as_of if isinstance(as_of, str) else f'row {as_of}'}")
    print(
        ", ".join(f"{part} {fit['spec'][part]}" for part in _PARTS if part in fit["spec"]).capitalize()
        + f"; fitted to {fit['observations']:,} returns; log likelihood {fit['log_likelihood']:,.2f}"
    )
    _print_assets(forecast, risk["weights"], size)
    span = "the next step" if horizon == 1 else f"the next {horizon} steps together"
    print(f"\nThe portfolio over {span}: mean {size(risk['mean'])}, volatility {size(risk['volatility'])}")
    _print_risk(risk, size)
    print()
    for remark in _remarks(answer):
        print(printable(with_flags(remark)))


def _print_assets(forecast: dict[str, Any], weights: Sequence[float], size: _Format) -> None:
    assets = forecast["assets"]
    columns = zip(assets, weights, forecast["mean"], forecast["volatility"], strict=True)
    rows = [[asset, f"{weight:.6g}", size(mean), size(spread)] for asset, weight, mean, spread in columns]
    _print_block(["asset", "weight", "mean", "volatility"], rows)
    if "correlation" in forecast and 1 < len(assets) <= _MOST_CORRELATED_ASSETS:
        pairs = zip(assets, forecast["correlation"], strict=True)
        rows = [[asset, *(f"{value:.2f}" for value in row)] for asset, row in pairs]
        _print_block(["correlation", *assets], rows)


def _print_risk(risk: dict[str, Any], size: _Format) -> None:
    """Narrow tables, so that a small terminal does not wrap them."""
    levels = risk["risk"]
    labels = [f"{100 * row['level']:.10g}%" for row in levels]

    def both(
        heading: str, rows: Sequence[dict[str, Any]], ending: str, show: _Format
    ) -> dict[str, list[str]]:
        names = [name for name in ("VaR", "ES") if name.lower() + ending in rows[0]]
        return {heading.format(name): [show(row[name.lower() + ending]) for row in rows] for name in names}

    losses = both("{}", levels, "", size) | both("{} error", levels, "_error", size)
    _print_columns({"loss": labels, **losses, **both("{} amount", levels, "_amount", _money)})
    if revalued := both("{} loss", levels, "_loss", _money):
        _print_columns({"revalued": labels, **revalued})
    checks = both("model's {}", risk["uncalibrated"]["risk"], "", size) if risk["calibrated"] else {}
    if record := risk.get("record"):
        for name, form in (("breaches", "d"), ("due", ".3g"), ("zone", "s")):
            checks[name] = [format(level[name], form) for level in record["levels"]]
        checks[f"zone, {record['levels'][0]['zone_basis'].replace('_', ' ')}"] = checks.pop("zone")
    if checks:
        _print_columns({"level": labels, **checks})


def _money(amount: float) -> str:
    """To four figures at least."""
    return f"{amount:,.{max(3 - math.floor(math.log10(abs(amount) or 1)), 0)}f}"


def _print_columns(columns: dict[str, list[str]]) -> None:
    _print_block(list(columns), list(zip(*columns.values(), strict=True)))


def _print_block(headings: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    print()
    print_table(headings, rows)


def _remarks(answer: dict[str, Any]) -> list[str]:
    """Warnings come last, where a long table cannot push them off the screen."""
    risk = answer["risk"]
    notes = [*answer["fit"]["notes"], *(note.replace("`", "") for note in risk["notes"])]
    if risk["calibrated"]:
        notes.append("The portfolio's figures are calibrated to the model's past errors on this portfolio.")
    if record := risk.get("record"):
        notes.append(
            f"Breaches of the one-step VaR are counted in the last {record['rows']} rows, "
            f"of which {record['out_of_sample']} are out of sample. Rows in sample flatter the zone: "
            "densecast backtest is the fair test."
        )
    if "var_loss" in risk["risk"][0]:
        notes.append("The revalued losses are the money lost. The amounts are linear in the returns.")
    if answer["forecast"]["unit"] is None:
        notes.append("Means, volatilities and losses are in the unit of the file's values.")
    by_severity = sorted(risk["warnings"], key=lambda warning: warning["severity"] == "warning")
    warnings = {warning["message"]: warning["severity"] for warning in by_severity}
    return [
        *(
            f"Note: {note}"
            for note in dict.fromkeys(notes)
            if not any(note in message for message in warnings)
        ),
        *(f"{severity.capitalize()}: {message}" for message, severity in warnings.items()),
    ]
