"""Word a backtest's findings in a few sentences."""

from collections.abc import Iterator, Sequence

from densecast.evaluation.backtests.summary import Difference, PortfolioResult, Scoreboard, SpecResult
from densecast.evaluation.verdicts import Verdict
from densecast.wording import counted, quoted

_MOST_NAMED = 4

Case = tuple[str, Verdict]


def percent(level: float) -> str:
    return f"{100 * level:.6g}%"


def named(tests: Sequence[Verdict], name: str) -> Verdict:
    return next(test for test in tests if test.name == name)


def against_best(board: Scoreboard, best: str) -> dict[str, Difference]:
    """Each other spec's comparison with this one."""
    pairs = (each for each in board.differences if best in (each.spec, each.against))
    return {each.against if each.spec == best else each.spec: each for each in pairs}


def overall(ranked: Sequence[SpecResult], joint: Scoreboard) -> str:
    best, *rest = ranked
    if not rest:
        return best.verdict
    first, second = quoted(best.label), quoted(rest[0].label)
    test = against_best(joint, best.label)[rest[0].label].test
    if rest[0].rank == best.rank:
        lead = f"{first} ties with {second} on the joint density, and scores no lower on the portfolios."
    elif test.outcome == "rejected":
        lead = f"{first} forecasts the joint density best, and leads {second} by more than chance."
    elif test.outcome == "passed":
        lead = f"{first} has the best joint log score, but its lead over {second} could be chance."
    else:
        lead = f"{first} has the best joint log score, but its lead over {second} cannot be tested."
        lead += f" {test.verdict}"
    safest = max(ranked, key=_var_passes)
    if safest is best:
        return f"{lead} {best.verdict}"
    cases = sum(len(each.levels) for each in safest.portfolios)
    record = f"it passes in {_var_passes(safest)} of {counted(cases, 'case')}"
    return f"{lead} {best.verdict} The VaR of {quoted(safest.label)} does better: {record}."


def of_spec(label: str, portfolios: Sequence[PortfolioResult]) -> str:
    """One test speaks for each subject: out of many, some would reject by chance."""

    def at_levels(name: str) -> list[Case]:
        return [
            (f"{quoted(each.portfolio)} " * (len(portfolios) > 1) + f"at {percent(at.level)}", test)
            for each in portfolios
            for at in each.levels
            for test in [named(at.tests, name)]
        ]

    densities = [(quoted(each.portfolio), named(each.pit.tests, "berkowitz")) for each in portfolios]
    return " ".join(
        [
            _finding(f"The VaR of {quoted(label)}", "Christoffersen's test", at_levels("christoffersen")),
            _finding("Its ES", "Acerbi and Szekely's test", at_levels("acerbi_szekely")),
            _finding("Its portfolio density", "Berkowitz's test", densities),
        ]
    )


def warnings(specs: Sequence[SpecResult]) -> Iterator[str]:
    for spec in specs:
        refits, label = spec.refits, quoted(spec.label)
        if refits.failed:
            first = next(refit for refit in refits.path if refit.status == "failed")
            yield (
                f"{refits.failed} of {refits.count} fits of {label} failed, and kept the previous "
                f"parameters. The first was on the window up to {first.as_of}: {first.error}"
            )
        if refits.unconverged:
            yield (
                f"{refits.unconverged} of {refits.count} fits of {label} did not converge. They were used as "
                "they stood, as a live model's are."
            )
        for warning in refits.warnings:
            if warning.code == "not-calibrated":
                yield f"In {warning.refits} of {refits.count} fits of {label}: {warning.message}"


def _var_passes(spec: SpecResult) -> int:
    tests = (named(at.tests, "christoffersen") for each in spec.portfolios for at in each.levels)
    return sum(test.outcome == "passed" for test in tests)


def _finding(subject: str, test: str, cases: Sequence[Case]) -> str:
    failed, passed, untested = (
        [case for case, verdict in cases if verdict.outcome == outcome]
        for outcome in ("rejected", "passed", "inconclusive")
    )
    if len(untested) == len(cases):
        return f"{subject} has too few rows for {test} to tell."
    rest = f", with too few rows to tell in {_share(untested, cases)}" if untested else ""
    if len(cases) == 1:
        return f"{subject} {'fails' if failed else 'passes'} {test}."
    if failed:
        return f"{subject} fails {test} in {_share(failed, cases)}{rest}."
    return f"{subject} passes {test} in {_share(passed, cases)}{rest}."


def _share(some: Sequence[str], cases: Sequence[Case]) -> str:
    if len(some) == len(cases):
        return "both cases" if len(cases) == 2 else f"all {len(cases)} cases"
    which = f" ({', '.join(some)})" if len(some) <= _MOST_NAMED else ""
    return f"{len(some)} of {len(cases)} cases{which}"
