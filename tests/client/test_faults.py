"""Lost answers, busy services, slow jobs, and the key."""

import pickle
import socket
import time
import traceback
from email.utils import formatdate

import pytest

from densecast_service.client import Client, ClientError, JobTimeoutError, NoAnswerError, ProblemError
from tests.client.proxy import answers, loses_the_answer, loses_the_request, passes
from tests.refusals import refused
from tests.service.calls import Model, new_name, paused, prices, returns

KEY = "dc_0123456789abcdef"


@pytest.fixture
def model(service):
    return Model(service, prices(0, 300), spec="ccc")


def test_a_read_is_repeated_even_if_it_is_a_post(client, fitted, proxy, proxied):
    proxy.faults = [loses_the_request, loses_the_answer, answers(502), answers(504)]
    assert proxied.risk(fitted.name, [1, 0, 0]).var.equals(client.risk(fitted.name, [1, 0, 0]).var)
    assert len(proxy.seen) == 5


def test_an_append_whose_answer_was_lost_is_stored_once(proxy, proxied):
    name, undated = new_name(), returns(0, 41).reset_index(drop=True)
    proxied.put_dataset(name, undated)
    proxy.faults = [loses_the_answer, loses_the_answer]
    assert proxied.append(name, undated[:1]).rows == 41
    assert proxied.append(name, undated[:1]).rows == 42
    assert [proxied.append(name, undated[:1], idempotency_key=name).rows for _ in range(2)] == [43, 43]


def test_a_job_whose_answer_was_lost_is_queued_once(model, proxy, proxied):
    proxy.faults = [loses_the_answer, passes, loses_the_answer]
    assert proxied.refit(model.name).version == 2
    proxy.faults = [loses_the_answer]
    backtest = proxied.run_backtest(model.name, ["ccc"], window=250)
    assert [each.id for each in proxied.list_backtests() if each.dataset == model.name] == [backtest.id]
    proxy.faults = [loses_the_answer]
    proxied.delete_backtest(backtest.id)
    with pytest.raises(ProblemError, match="backtest-not-found"):
        proxied.delete_backtest(backtest.id)


@pytest.mark.parametrize("fault", [loses_the_answer, answers(503, retry_after="1")])
@pytest.mark.parametrize(
    "call",
    [
        lambda client, name: client.put_dataset(name, prices(0, 20)),
        lambda client, name: client.put_model(name, name),
        lambda client, name: client.delete_dataset(name),
        lambda client, name: client.delete_model(name),
    ],
)
def test_a_write_by_name_is_not_repeated_once_it_may_have_happened(proxy, proxied, call, fault):
    proxy.faults = [fault]
    with pytest.raises(ClientError, match="may have been carried out") as caught:
        call(proxied, new_name())
    assert caught.value.maybe_done
    assert len(proxy.seen) == 1


def test_retry_after_is_honoured(proxy, proxied, pauses):
    in_a_while = formatdate(time.time() + 50, usegmt=True)
    proxy.faults = [answers(429, retry_after="7"), answers(429, retry_after=in_a_while)]
    assert proxied.put_dataset(new_name(), prices(0, 20)).rows == 20
    assert pauses[0] == 7
    assert 7 < pauses[1] <= 50


@pytest.mark.parametrize(("fault", "after"), [(answers(503, retry_after="3600"), 3600), (answers(500), None)])
def test_what_a_short_wait_cannot_mend_is_raised_at_once(proxy, proxied, fault, after):
    proxy.faults = [fault]
    with pytest.raises(ProblemError) as caught:
        proxied.list_presets()
    assert (caught.value.retry_after, caught.value.maybe_done, len(proxy.seen)) == (after, False, 1)


def test_a_request_that_never_left_is_repeated_and_then_given_up(pauses):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        with pytest.raises(NoAnswerError, match="No answer from") as caught:
            Client(f"http://127.0.0.1:{closed.getsockname()[1]}", retries=3).delete_model("fx")
    assert not caught.value.maybe_done
    assert len(pauses) == 3
    assert pauses == sorted(pauses)


def test_an_error_carries_the_problem_document(client, fitted):
    with pytest.raises(ProblemError) as caught:
        client.risk(fitted.name, [1, 0, 0], levels=[99])
    error = pickle.loads(pickle.dumps(caught.value))
    assert error.problem == fitted.post("risk", weights=[1, 0, 0], levels=[99]).json()
    assert (error.status, error.code, error.maybe_done) == (422, "invalid-levels", False)
    assert error.detail in str(error)


def test_a_wait_that_timed_out_can_go_on(client, model):
    with _no_worker(model), pytest.raises(JobTimeoutError) as caught:
        client.refit(model.name, timeout=0.05)
    assert pickle.loads(pickle.dumps(caught.value)).job.status == "queued"
    assert caught.value.resume().version == 2


def test_a_cancelled_job_raises_its_error(client, model):
    with _no_worker(model):
        with pytest.raises(TimeoutError) as caught:
            client.put_model(model.name, model.name, spec="dcc", timeout=0)
        assert client.cancel_job(caught.value.job.id).status == "cancelled"
    with pytest.raises(ProblemError, match="job-cancelled"):
        caught.value.resume()


def test_a_replacement_waits_for_its_refits(client, model):
    with _no_worker(model), pytest.raises(JobTimeoutError) as caught:
        client.put_dataset(model.name, prices(0, 320), timeout=0)
    assert caught.value.resume().refits[model.name].status == "succeeded"
    assert client.forecast(model.name).as_of == prices(0, 320).index[-1]


def test_a_wait_that_broke_off_names_its_job(client, model, proxy, proxied):
    proxy.faults, proxy.usual = [passes], loses_the_request
    with pytest.raises(NoAnswerError) as caught:
        proxied.refit(model.name)
    assert caught.value.maybe_done
    assert client.get_model(model.name).job.id in caught.value.__notes__[0]


@pytest.mark.parametrize(
    "fault", [loses_the_request, answers(400, f"Bad header: Bearer {KEY}"), answers(200, f"Hello {KEY}")]
)
def test_the_key_is_sent_and_never_shown(proxy, pauses, fault):
    client, proxy.usual = Client(proxy.url, key=f"{KEY}\n"), fault
    with pytest.raises(ClientError) as caught:
        client.list_models()
    assert proxy.seen[0].headers["Authorization"] == f"Bearer {KEY}"
    assert KEY not in repr(client) + repr(vars(client)) + _all_of(caught.value)


@pytest.mark.parametrize("arguments", [{"key": f"Your key:\n{KEY}"}, {"key": f"{KEY}é"}, {"url": KEY}])
def test_a_misplaced_key_is_refused_and_not_shown(arguments):
    with refused("bad-option") as caught:
        Client(**arguments)
    assert KEY not in _all_of(caught.value)


def _all_of(error):
    return "".join(traceback.format_exception(error)) + repr(error) + repr(pickle.dumps(error))


def _no_worker(model):
    [worker] = model.service.children("densecast worker")
    return paused(worker)
