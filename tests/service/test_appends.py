from concurrent.futures import ThreadPoolExecutor

import numpy as np
from sqlalchemy import event

from densecast_service.datasets.observations import append_rows
from densecast_service.datasets.schemas import AppendOptions
from densecast_service.platform.postgres.database import open_engine
from densecast_service.platform.settings import Settings
from tests.service.calls import ASSETS, Model, csv, new_name, ok, prices, problem


def _counts(answer):
    return tuple(ok(answer)[key] for key in ("added", "corrected", "unchanged"))


def test_a_table_comes_as_a_file_a_form_or_json(service):
    frame, path = prices(), f"/v1/datasets/{new_name()}"
    as_json = {"dates": list(frame.index), "assets": ASSETS, "values": frame.to_numpy().tolist()}
    first = ok(service.client.put(path, content=csv(frame), headers={"Content-Type": "image/png"}), 201)
    assert (first["assets"], first["rows"], first["kind"]) == (ASSETS, 600, "prices")
    assert (first["first_date"], first["last_date"]) == (frame.index[0], frame.index[-1])
    assert ok(service.client.put(path, files={"file": csv(frame)})) == first
    assert ok(service.client.put(path, json=as_json)) == first
    assert service.client.delete(path).status_code == 204
    problem(service.client.get(path), 404, "dataset-not-found")


def test_an_append_follows_the_conventions_of_its_file(service):
    path, header = f"/v1/datasets/{new_name()}", "Datum;A;B\n"
    content = header + "01/02/2024;1,5;2,5\n02/02/2024;1,6;2,4"
    problem(service.client.put(path, content=content), 422, "ambiguous-date", "date_order")
    stored = ok(service.client.put(path, content=content, params={"date_order": "dmy", "columns": "B"}), 201)
    assert (stored["assets"], stored["first_date"]) == (["B"], "2024-02-01")
    appended = ok(
        service.client.post(f"{path}/observations?columns=B", content=header + "05/02/2024;1;2,450")
    )
    assert appended["last_date"] == "2024-02-05"
    same = {"dates": ["2024-02-05"], "assets": ["B"], "values": [[2.45]]}
    assert _counts(service.client.post(f"{path}/observations", json=same)) == (0, 0, 1)


def test_row_by_row_equals_all_at_once(service, model):
    at_once = Model(service)
    ok(at_once.append(prices(600, 605)))
    for row in range(600, 605):
        ok(model.append(prices(row, row + 1, ASSETS[::-1])))
    assert model.numbers() == at_once.numbers()


def test_a_repeated_row_changes_nothing(model):
    assert _counts(model.append(prices(598, 602))) == (2, 0, 2)
    before = model.get("forecast").content
    assert _counts(model.append(prices(598, 602))) == (0, 0, 4)
    assert model.get("forecast").content == before


def test_appends_that_meet_store_each_row_once(service, model):
    with ThreadPoolExecutor(8) as pool:
        answers = list(pool.map(lambda stop: model.append(prices(600, stop)), range(601, 617)))
    assert sum(ok(answer)["added"] for answer in answers) == 16
    calm = Model(service)
    ok(calm.append(prices(600, 616)))
    assert model.numbers() == calm.numbers()


def test_no_read_is_older_than_an_acknowledged_append(model):
    acknowledged, days = [prices().index[-1]], prices(600, 640).index

    def read_until_the_last():
        while (floor := acknowledged[-1]) != "done":
            assert ok(model.get("forecast"))["as_of"] >= floor

    with ThreadPoolExecutor(4) as pool:
        readers = [pool.submit(read_until_the_last) for _ in range(4)]
        try:
            for row, day in enumerate(days, start=600):
                ok(model.append(prices(row, row + 1)))
                acknowledged.append(day)
        finally:
            acknowledged.append("done")
    for reader in readers:
        reader.result()


def test_a_correction_needs_overwrite_and_keeps_what_was_served(service, model):
    wrong = prices(600, 605)
    wrong.iloc[2, 0] *= 1.05
    ok(model.append(wrong))
    served = model.get("forecast")

    problem(model.append(prices(602, 603)), 409, "row-conflict", "USD", wrong.index[2], "overwrite=true")
    assert model.get("forecast").content == served.content
    assert _counts(model.append(prices(602, 603), overwrite=True)) == (0, 1, 0)

    right = Model(service)
    ok(right.append(prices(600, 605)))
    assert model.numbers() == right.numbers()
    assert (ok(model.get())["fit"]["version"], ok(model.get())["fit"]["corrects"]) == (2, 1)
    assert model.get("forecast", fit=1, as_of=wrong.index[-1]).content == served.content


def test_a_late_row_is_inserted_only_with_overwrite(service, model):
    ok(model.append(prices(601, 603)))
    problem(model.append(prices(600, 601)), 409, "row-out-of-order", "overwrite=true")
    assert _counts(model.append(prices(600, 601), overwrite=True)) == (1, 0, 0)
    in_order = Model(service)
    ok(in_order.append(prices(600, 603)))
    assert model.numbers() == in_order.numbers()


def test_a_correction_inside_the_window_warns_until_a_refit(model):
    def codes():
        return [warning["code"] for warning in ok(model.get("forecast"))["warnings"]]

    ok(model.append(prices(300, 301) * 1.001, overwrite=True))
    assert "window-corrected" in codes()
    ok(model.refit(), 201)
    assert "window-corrected" not in codes()


def test_a_model_waits_for_a_whole_row_and_loses_no_move(service, model):
    answer = ok(model.append(prices(600, 601, ["USD", "GBP"])))
    assert (answer["models"][0]["rows"], answer["models"][0]["as_of"]) == ([], prices().index[-1])
    assert "JPY" in answer["notes"][-1]
    ok(model.append(prices(601, 602)))
    skipping = Model(service)
    ok(skipping.append(prices(601, 602)))
    assert model.numbers() == skipping.numbers()


def test_a_wild_price_is_pointed_out(model):
    assert ok(model.append(prices(600, 601)))["notes"] == []
    [note] = ok(model.append(prices(601, 602) * [1, 100, 1]))["notes"]
    assert "'JPY'" in note


def test_rows_with_no_dates_are_numbered_and_a_key_makes_a_repeat_harmless(service):
    returns = np.log(prices(0, 603)).diff().iloc[1:].reset_index(drop=True)
    model, key = Model(service, returns[:600]), {"Idempotency-Key": new_name()}
    first, again = (ok(model.append(returns[600:601], key)) for _ in range(2))
    assert first == again
    assert model.numbers()["as_of"] == 601
    problem(model.append(returns[601:], key), 422, "idempotency-key-reused")


def test_a_refused_append_changes_nothing(service, model):
    before = service.client.get(model.dataset).content, model.get("forecast").content
    problem(model.append(prices(600, 601, ["USD", "CHF"])), 422, "unknown-asset", "CHF")
    problem(model.append(prices(600, 601), kind="returns"), 422, "bad-option", "prices")
    problem(model.append(prices(600, 601).reset_index(drop=True)), 422, "bad-date")
    assert (service.client.get(model.dataset).content, model.get("forecast").content) == before


def test_an_append_reads_no_more_after_a_longer_history(service):
    engine = open_engine(Settings(database_url=service.database_url))
    fetched = []

    @event.listens_for(engine, "after_cursor_execute")
    def count(connection, cursor, *_):
        result = cursor.pgresult
        cells = [(row, column) for row in range(result.ntuples) for column in range(result.nfields)]
        fetched[-1] += sum(len(result.get_value(*cell) or b"") for cell in cells)

    for start in (300, -4000):
        model = Model(service, prices(start, 600))
        ok(model.append(prices(600, 601)))
        fetched.append(0)
        with engine.begin() as connection:
            append_rows(connection, model.name, csv(prices(601, 602)), AppendOptions(), Settings())
    engine.dispose()
    short, long = fetched
    assert 0 < long < 1.1 * short
