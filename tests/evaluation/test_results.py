import json
import re
import subprocess
from dataclasses import asdict
from html.parser import HTMLParser
from shutil import which

import numpy as np
import pytest
from scipy import stats

import densecast
from densecast.evaluation.backtests import dump_backtest, load_backtest
from tests.evaluation.markets import panel
from tests.refusals import refused
from tests.running import run_densecast

MARKUP = "</script><b id=x>{{7*7}} & 'é\""
SPECS = {
    "ccc": "ccc",
    MARKUP: "dcc",
    "t": {"density": "t"},
    "calibrated": {"density": "t", "calibrate": True},
}


@pytest.fixture(scope="module")
def result():
    returns, books = panel(700).rename(columns={"C": MARKUP}), {"one": {"A": 1}, MARKUP: [1, 1, 1]}
    return densecast.backtest(returns, SPECS, window=300, refit_every=200, portfolios=books, levels=[0.95])


def board(result, score, **subject):
    wanted = {"score": score, **subject}.items()
    [found] = [each for each in result.summary.scores if wanted <= vars(each).items()]
    return found


def test_specs_are_ranked_by_the_joint_log_score(result):
    summary = result.summary
    assert [spec.rank for spec in summary.specs] == [4, 3, 1, 1]
    assert summary.ranking[2:] == (MARKUP, "ccc")
    assert summary.specs[0].log_score == pytest.approx(result.asset_series("ccc").log_score.mean())
    assert len(board(result, "joint").differences) == 6
    assert all((each.ranking is None) == each.score.startswith("weighted") for each in summary.scores)


def test_the_scores_and_counts_are_those_of_the_series(result):
    series = result.series("ccc", "one")
    law, returns = stats.norm(series.mean, series.volatility), panel(700)["A"]
    assert np.array_equal(series.returns, returns[300:])
    density, threshold = (
        law.logpdf(series.returns),
        returns.rolling(250).apply(lambda x: np.sort(x)[25], raw=True),
    )
    threshold = threshold.shift()[300:].to_numpy()
    weight = 1 - stats.norm.pdf((series.returns - series.mean) / series.volatility) / stats.norm.pdf(0)
    miss = series.returns - law.ppf(0.05)
    expected = {
        "portfolio": density,
        "weighted_portfolio": weight * density,
        "censored": np.where(series.returns < threshold, density, law.logsf(threshold)),
        "pinball": np.maximum(0.05 * miss, -0.95 * miss),
    }
    for score, rows in expected.items():
        assert board(result, score, portfolio="one").means["ccc"] == pytest.approx(rows.mean())
    given = result.asset_series("ccc").log_score - density
    for score, rows in {
        "marginal": density,
        "conditional": given,
        "weighted_conditional": weight * given,
    }.items():
        assert board(result, score, asset="A").means["ccc"] == pytest.approx(rows.mean())
    [at] = result.summary.specs[0].portfolios[0].levels
    assert (at.breaches, at.due) == ((miss < 0).sum(), 20)
    pinball = board(result, "pinball", portfolio="one")
    assert pinball.means[pinball.ranking[0]] == min(pinball.means.values())
    assert series.to_frame()["var_0.95"].tolist() == [row["var"][0] for row in series.rows()]


def test_only_nested_specs_with_the_same_margins_get_a_likelihood_ratio(result):
    ratios = {(each.spec, each.restricted): each for each in result.summary.likelihood_ratios}
    assert set(ratios) == {(MARKUP, "ccc")} | {(a, b) for a in ("t", "calibrated") for b in ("ccc", MARKUP)}
    normal, student = (
        densecast.fit(panel(500)[200:], SPECS[label], std_errors=False) for label in (MARKUP, "t")
    )
    assert ratios["t", MARKUP].test.statistic == pytest.approx(
        2 * (student.log_likelihood - normal.log_likelihood)
    )
    assert ratios["t", MARKUP].test.outcome == "rejected"
    assert ratios[MARKUP, "ccc"].test.p_value is None
    assert not densecast.backtest(
        panel(301), ["dcc", "snp-dcc", "cdcc"], window=300
    ).summary.likelihood_ratios


def test_a_stored_backtest_gives_the_same_answers(result):
    again = load_backtest(dump_backtest(result))
    assert again.summary == result.summary
    assert again.series("t", MARKUP).rows() == result.series("t", MARKUP).rows()
    with refused("unknown-portfolio", "several portfolios"):
        again.series("t")


def test_one_forecast_of_one_asset_says_that_it_is_too_few():
    short = densecast.backtest(panel(101)["A"].to_numpy(), window=100)
    assert short.summary.verdict.count("too few rows") == 3
    assert "Calibration needs a window of 250" in short.summary.warnings[0]
    assert "NaN" not in json.dumps(asdict(short.summary))
    assert "from row 101 to row 101" in short.report()


class Page(HTMLParser):
    def __init__(self, source):
        super().__init__()
        self.tags, self.texts = [], []
        self.feed(source)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        if data.strip() and self.lasttag not in ("script", "style", "title"):
            self.texts.append(data.strip())


def test_the_report_leads_with_the_verdict_fetches_nothing_and_keeps_text_as_text(result):
    page = Page(result.report())
    assert page.texts[:2] == ["Backtest", result.summary.verdict]
    sections = [attributes["id"] for tag, attributes in page.tags if tag == "section"]
    assert sections[:5] == ["verdict", "var", "pit", "discrepancy", "cumulative"]
    links = [each[name] for _, each in page.tags for name in ("src", "href") if name in each]
    assert all(link.startswith(("#", "data:")) for link in links)
    assert MARKUP in page.texts
    assert "b" not in {tag for tag, _ in page.tags}


def test_a_lead_that_rests_on_one_row_says_so_and_shows_no_p_value():
    returns = panel(500)
    returns.iloc[400, 0] = 40 * returns.iloc[:, 0].std()
    jolted = densecast.backtest(returns, ["t-dcc", "riskmetrics"], window=300, refit_every=200)
    assert "One row outweighs the rest" in board(jolted, "joint").differences[0].test.verdict
    assert '<td class="n">inconclusive</td>' in jolted.report()


@pytest.mark.skipif(not which("chromium"), reason="Chromium is absent")
@pytest.mark.slow
def test_a_browser_draws_the_charts(tmp_path):
    result = densecast.backtest(panel(200), {"ccc": "ccc", MARKUP: "dcc"}, window=100)
    (tmp_path / "report.html").write_text(result.report(), encoding="utf-8")
    options = ["--headless", "--no-sandbox", f"--user-data-dir={tmp_path}", "--virtual-time-budget=5000"]
    command = ["chromium", *options, "--dump-dom", (tmp_path / "report.html").as_uri()]
    drawn = subprocess.run(command, capture_output=True, text=True, check=True, timeout=120).stdout
    plots = re.findall(r'<div class="plot( js-plotly-plot)?"', drawn.partition('id="assets"')[0])
    assert len(plots) == 13
    assert all(plots)


def test_the_command_gives_the_librarys_summary_and_a_report(tmp_path):
    data, book, report = (tmp_path / name for name in ("returns.csv", "book.csv", "out.html"))
    panel(400).to_csv(data)
    book.write_text("date,A,B\n2020-01-01,1,0\n2021-01-01,0.5,0.5\n")
    specs = ["--spec=ccc", '--spec=fat={"density": "t"}']
    done = run_densecast(
        "backtest",
        data,
        *specs,
        "--weights=A=1",
        "--weights=min_variance",
        "--weights-file",
        book,
        "--json",
        "--report",
        report,
        check=True,
    )
    own = densecast.backtest(
        densecast.read_table(data),
        {"ccc": "ccc", "fat": {"density": "t"}},
        window=200,
        refit_every=63,
        dataset="returns.csv",
        portfolios={
            "A=1": {"A": 1},
            "min_variance": "min_variance",
            str(book): densecast.read_table(book, kind="returns"),
        },
    )
    assert json.loads(done.stdout) == json.loads(json.dumps(asdict(own.summary)))
    assert done.stderr.endswith(f"Wrote the report to {report}\n")
    assert report.read_text(encoding="utf-8") == own.report()
    assert " ".join(str(own).split()).startswith(own.summary.verdict)


def test_the_command_refuses_bad_input_before_any_fit(tmp_path):
    text = panel(150).to_csv()
    long = run_densecast("backtest", "-", "--window=500", input=text)
    assert (long.returncode, long.stdout) == (2, "")
    assert long.stderr.startswith("Error: window is 500")
    lost = run_densecast("backtest", "-", "--report", tmp_path / "absent/out.html", input=text)
    assert lost.stderr.startswith("Error: Cannot write the report")
