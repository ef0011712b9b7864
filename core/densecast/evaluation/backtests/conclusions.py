"""Word a backtest's findings in a few sentences."""

from collections.abc import Iterator, Sequence

from densecast.evaluation.backtests.summary import Difference, PortfolioResult, Scoreboard, SpecResult
from densecast.evaluation.verdicts import Verdict
from densecast.wording import quoted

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


def overall(specs: Sequence[SpecResult], deciding: Scoreboard, portfolios: Sequence[str]) -> str:
    """Which specs pass and fail, and which is best for the `portfolios` that they all hold."""
    if len(specs) == 1:
        return specs[0].verdict
    by_label = {spec.label: spec for spec in specs}
    ranking = deciding.ranking or ()
    return " ".join([*_passes([by_label[label] for label in ranking]), *_lead(deciding, ranking, portfolios)])


def _passes(ranked: Sequence[SpecResult]) -> Iterator[str]:
    passing, failing, untested = _by_outcome(ranked, "christoffersen")
    if passing:
        yield f"VaR passes Christoffersen's test under {passing}."
    if failing:
        subject = "It fails" if passing else "VaR fails Christoffersen's test"
        yield f"{subject} under {failing}."
    if untested:
        yield f"There are too few rows to test the VaR of {untested}."
    if too_low := _by_outcome(ranked, "acerbi_szekely")[1]:
        yield f"ES is too low under {too_low}."


def _by_outcome(specs: Sequence[SpecResult], test: str) -> tuple[str, ...]:
    """The specs that pass it, those that fail it in any case, and those that it cannot judge, in words."""
    groups: dict[str, list[str]] = {"passed": [], "rejected": [], "inconclusive": []}
    for spec in specs:
        outcomes = [named(at.tests, test).outcome for each in spec.portfolios for at in each.levels]
        outcome = next(each for each in ("rejected", "passed", "inconclusive") if each in outcomes)
        count = outcomes.count(outcome)
        partly = f" (in {count} of {len(outcomes)} cases)" if count < len(outcomes) else ""
        groups[outcome].append(quoted(spec.label) + partly)
    return tuple(_joined(labels) for labels in groups.values())


def _lead(board: Scoreboard, ranking: Sequence[str], portfolios: Sequence[str]) -> Iterator[str]:
    best, *rest = ranking
    held = (
        f"portfolio {quoted(portfolios[0])}" if len(portfolios) == 1 else f"the {len(portfolios)} portfolios"
    )
    merit = {
        "relative_pinball": f"has the lowest VaR loss on {held}",
        "min_variance": "gives the calmest minimum-variance portfolio",
        "joint": "has the best joint log score",
    }[board.score]
    if board.confidence_set is None:
        yield f"{quoted(best)} {merit}, but there are too few rows to test its lead."
        return
    close = [quoted(label) for label in rest if label in board.confidence_set]
    worse = [quoted(label) for label in rest if label not in board.confidence_set]
    leads = f", and leads {_joined(worse)} by more than chance" if worse else ""
    yield f"{quoted(best)} {merit}{leads}."
    if close:
        yield f"Its lead over {_joined(close)} could be chance."


def _joined(texts: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(texts[:-1]), *texts[-1:]]))


def of_spec(label: str, portfolios: Sequence[PortfolioResult]) -> str:
    return findings(f"The VaR of {quoted(label)}", portfolios)


def findings(subject: str, portfolios: Sequence[PortfolioResult]) -> str:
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
            _finding(subject, "Christoffersen's test", at_levels("christoffersen")),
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
