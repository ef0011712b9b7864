"""However its rows came about, a model answers as a fresh one does that was given only the final rows."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, rule, run_state_machine_as_test

from tests.service.calls import ASSETS, Model, ok, prices, returns

FIRST, WINDOW = 330, 260
READS = [
    ("forecast", None),
    ("pit", None),
    ("history", None),
    ("risk", {"weights": [1, 0, -2], "value": 100}),
    ("risk", {"weights": [0, 1, 0], "horizon": 3, "paths": 1000}),
]
assets, rows_back = st.sampled_from(ASSETS), st.integers(1, 25)
faults = st.sampled_from([1, 1, 1.01, 1.25, 0.5, 10])


class Feed(RuleBasedStateMachine):
    """`rows` is what the dataset should hold. `window_end` is None while corrected rows await a refit."""

    service = None

    @initialize(
        kind=st.sampled_from(["prices", "returns"]),
        window=st.sampled_from([None, WINDOW]),
        spec=st.sampled_from(["factor", "default", "auto", {"gaps": "advance", "calibrate": True}]),
    )
    def start(self, kind, window, spec):
        self.kind, self.source = kind, (prices if kind == "prices" else returns)(0, 900)
        self.rows, self.sent = self.source[:FIRST].copy(), FIRST
        self.options = {"params": {"kind": kind, "unit": "decimal"}, "window": window, "spec": spec}
        self.model, self.window_end = Model(self.service, self.rows, **self.options), self.rows.index[-1]

    def spoiled(self, values, factor):
        return values * factor if self.kind == "prices" else values + np.log(factor)

    def send(self, frame, **params):
        ok(self.model.append(frame, **params))
        self.rows = frame.combine_first(self.rows)[ASSETS].sort_index()

    def following(self, count):
        self.sent += count
        return self.source[self.sent - count : self.sent].copy()

    def touch(self, date):
        if self.window_end is not None and date <= self.window_end:
            self.window_end = None

    @rule(count=st.integers(1, 12), asset=assets, factor=faults)
    def append(self, count, asset, factor):
        frame = self.following(count)
        frame.loc[frame.index[0], asset] = self.spoiled(frame[asset].iloc[0], factor)
        self.send(frame)

    @rule(count=st.integers(1, 6), asset=assets)
    def append_with_a_gap(self, count, asset):
        self.send(self.following(count).drop(columns=asset))

    @rule(count=st.integers(2, 10), asset=assets)
    def append_stuck_rows(self, count, asset):
        stuck = self.rows[asset].dropna().iloc[-1] if self.kind == "prices" else 0.0
        self.send(self.following(count).assign(**{asset: stuck}))

    @rule(back=rows_back, asset=assets, factor=faults)
    def correct_or_fill(self, back, asset, factor):
        cell = self.spoiled(self.source[[asset]].iloc[[self.sent - back]], factor)
        date = cell.index[0]
        self.touch(date)
        self.send(cell, overwrite=not (date in self.rows.index and np.isnan(self.rows.loc[date, asset])))

    @rule(back=rows_back, count=st.integers(1, 4), asset=st.none() | assets)
    def withdraw(self, back, count, asset):
        dates = self.rows.index[-back:][:count]
        params = {"start": dates[0], "end": dates[-1]} | ({"assets": asset} if asset else {})
        ok(self.model.client.delete(f"{self.model.dataset}/observations", params=params))
        self.touch(dates[0])
        self.rows.loc[dates, asset or ASSETS] = np.nan
        self.rows = self.rows.dropna(how="all")

    @rule()
    def refit(self):
        self.window_end = ok(self.model.refit(), 201)["last_date"]

    @invariant()
    def answers_as_a_fresh_service(self):
        stored = ok(self.model.client.get(f"{self.model.dataset}/observations"))
        held = pd.DataFrame(stored["values"], stored["dates"], stored["assets"], dtype=float)
        pd.testing.assert_frame_equal(held, self.rows, check_names=False, check_exact=True)
        if self.window_end is None:  # No fresh fit has the parameters that the earlier rows gave.
            self.refit()
        fresh = Model(self.service, self.rows.loc[: self.window_end], **self.options)
        if len(later := self.rows.loc[self.window_end :][1:]):
            ok(fresh.append(later))
        assert answers(self.model) == answers(fresh)
        for path in (fresh.path, fresh.dataset):
            assert fresh.client.delete(path).is_success


def answers(model):
    found = [ok(model.get(route) if body is None else model.post(route, **body)) for route, body in READS]
    return [{**answer, "model": None, "fit": None} for answer in found]


@pytest.mark.parametrize("examples", [6, pytest.param(40, marks=pytest.mark.slow)])
def test_any_history_gives_the_answers_of_its_final_rows(service, examples):
    Feed.service = service
    limits = settings(
        max_examples=examples,
        stateful_step_count=15,
        deadline=None,
        derandomize=True,
        phases=[Phase.generate],
        suppress_health_check=list(HealthCheck),
    )
    run_state_machine_as_test(Feed, settings=limits)
