"""The service scales bars within the day just as the library does."""

import pytest

import densecast
from tests.bars import awkward_bars
from tests.service.calls import Model, csv, ok, warnings

EQUAL = [0.5, 0.5]


def test_appends_replays_and_corrections_agree_with_the_library(service):
    frame = awkward_bars().round(8)
    model = Model(service, frame[:700], {"kind": "returns"}, spec="default")
    fitted = densecast.fit(densecast.read_table(csv(frame[:700]), kind="returns"), "default")

    def check(rows, **params):
        answer, ours = ok(model.post("risk", params, weights=EQUAL, levels=[0.99])), fitted.append(rows)
        assert answer["risk"][0]["var"] == pytest.approx(ours.risk(EQUAL).var, rel=1e-10)
        assert model.numbers(**params)["mean"] == pytest.approx(ours.forecast().mean, rel=1e-10)
        assert "overnight-gap" not in warnings(answer)

    assert fitted.notes[-1] in ok(model.get())["fit"]["notes"]
    for start, stop in (700, 701), (701, 870), (870, len(frame)):
        ok(model.append(frame[start:stop]))
        check(frame[700:stop])
    check(frame[700:880], as_of=frame.index[879].isoformat())
    scores = [row["log_score"] for row in ok(model.get("pit", last=30))["rows"]]
    assert scores == pytest.approx(fitted.append(frame[700:]).pit().log_score[-30:], rel=1e-10)

    frame.iloc[890] *= 2.0
    ok(model.append(frame[890:891], overwrite=True))
    check(frame[700:])
