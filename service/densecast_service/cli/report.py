"""A forecast, for a person to read."""

from collections.abc import Callable, Sequence
from typing import Any

from rich.console import Console
from rich.table import Table

from densecast_service.cli.output import with_flags

_MOST_CORRELATED_ASSETS = 12
_PARTS = ("mean", "volatility", "dynamics", "density")
_WIDE_ENOUGH = 10_000  # so that no number is ever cut short


def print_report(answer: dict[str, Any]) -> None:
    fit, forecast, risk = answer["fit"], answer["forecast"], answer["risk"]
    console = Console(markup=False, emoji=False, highlight=False, width=_WIDE_ENOUGH)
    as_of, unit = forecast["as_of"], forecast["unit"]

    def amount(value: float) -> str:
        return f"{value:#.4g}" if unit is None else f"{value * (100 if unit == 'decimal' else 1):.3f}%"

    console.print(f"Forecast for the step after {as_of if isinstance(as_of, str) else f'row {as_of}'}")
    console.print(
        ", ".join(f"{part} {fit['spec'][part]}" for part in _PARTS).capitalize()
        + f"; fitted to {fit['observations']:,} returns; log likelihood {fit['log_likelihood']:,.2f}"
    )
    rows = [
        [asset, f"{weight:.4g}", amount(mean), amount(volatility)]
        for asset, weight, mean, volatility in zip(
            forecast["assets"], risk["weights"], forecast["mean"], forecast["volatility"], strict=True
        )
    ]
    rows.append(
        ["portfolio", f"{sum(risk['weights']):.4g}", amount(risk["mean"]), amount(risk["volatility"])]
    )
    _print_table(console, ["asset", "weight", "mean", "volatility"], rows)
    if 1 < len(forecast["assets"]) <= _MOST_CORRELATED_ASSETS:
        pairs = zip(forecast["assets"], forecast["correlation"], strict=True)
        rows = [[asset, *(f"{value:.2f}" for value in row)] for asset, row in pairs]
        _print_table(console, ["correlation", *forecast["assets"]], rows)
    _print_risk(console, risk, amount)
    console.print()
    for remark in _remarks(answer):
        console.print(with_flags(remark))


def _print_risk(console: Console, risk: dict[str, Any], amount: Callable[[float], str]) -> None:
    headings = ["portfolio loss", "VaR", "ES"]
    rows = [[f"{100 * row['level']:g}%", amount(row["var"]), amount(row["es"])] for row in risk["risk"]]
    if risk["calibrated"]:
        headings += ["model's VaR", "model's ES"]
        for row, own in zip(rows, risk["uncalibrated"]["risk"], strict=True):
            row += [amount(own["var"]), amount(own["es"])]
    if record := risk.get("record"):
        headings += ["breaches", "due", "zone"]
        for row, level in zip(rows, record["levels"], strict=True):
            row += [str(level["breaches"]), f"{level['due']:.3g}", level["zone"]]
    _print_table(console, headings, rows)


def _print_table(console: Console, headings: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    table = Table(box=None, pad_edge=False)
    for position, heading in enumerate(headings):
        table.add_column(heading, justify="right" if position else "left")
    for row in rows:
        table.add_row(*row)
    console.print()
    console.print(table)


def _remarks(answer: dict[str, Any]) -> list[str]:
    """Warnings come last, where a long table cannot push them off the screen."""
    notes = [*answer["fit"]["notes"], *answer["risk"]["notes"]]
    if answer["risk"]["calibrated"]:
        notes.append("The portfolio's figures are calibrated to the model's past errors on this portfolio.")
    if record := answer["risk"].get("record"):
        notes.append(
            f"Breaches of VaR are counted in the last {record['rows']} rows, "
            f"of which {record['out_of_sample']} are out of sample."
        )
    if answer["forecast"]["unit"] is None:
        notes.append("Means, volatilities and losses are in the unit of the file's values.")
    warnings = [warning["message"] for part in ("fit", "risk") for warning in answer[part]["warnings"]]
    return [*(f"Note: {note}" for note in notes), *(f"Warning: {text}" for text in dict.fromkeys(warnings))]
