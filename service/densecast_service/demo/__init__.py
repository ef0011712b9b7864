"""The demo: eight euro exchange rates and a model of them, loaded through the public routes."""

import time
from collections.abc import Generator
from pathlib import Path

import httpx

PRICES = Path(__file__).with_name("ecb_fx_demo_prices.csv")

_DATASET = "ecb-fx"
_MODEL = "/v1/models/demo"
_FRANC_ROSE = "2015-01-15"  # by 17% against the euro

_INVERTED = (
    "The demo has those rates inverted, to euros per unit, so a positive weight means holding that currency."
)
_AS_QUOTED = (
    "The demo in this data directory has them as quoted, so a positive weight is SHORT that currency.\n"
    "For one in which it means holding the currency, use a new --data-dir."
)


class KeyAuth(httpx.Auth):
    """httpx authentication that sends a bearer key, if there is one, and waits out its rate limit."""

    def __init__(self, key: str | None) -> None:
        self._key = key

    def auth_flow(self, request: httpx.Request) -> Generator[httpx.Request, httpx.Response, None]:
        if self._key:
            request.headers["Authorization"] = f"Bearer {self._key}"
        answer = yield request
        if answer.status_code == 429:
            time.sleep(int(answer.headers["Retry-After"]))
            yield request


def load_demo(client: httpx.Client) -> None:
    """Store whatever of the demo is missing, and touch nothing else."""
    if _exists(client, _MODEL):
        return
    dataset = f"/v1/datasets/{_DATASET}"
    if not _exists(client, dataset):
        client.put(dataset, params={"kind": "prices"}, content=_euros_per_unit()).raise_for_status()
    client.put(_MODEL, json={"dataset": _DATASET}).raise_for_status()


def is_settled(client: httpx.Client) -> bool:
    """Whether the model has a fit, or will not get one."""
    model = client.get(_MODEL).raise_for_status().json()
    return model["fit"] is not None or model["status"] == "failed"


def invitation(client: httpx.Client, url: str, needs_key: bool) -> str:
    """What the data are, and a command to try. Raises unless that command works."""
    client.get(f"{_MODEL}/forecast").raise_for_status()
    header, advice = "", ""
    if needs_key:
        header = '-H "Authorization: Bearer $KEY" '
        advice = ", with a key in $KEY (`densecast keys create --scope read` makes one)"
    command = f"curl {header}{url}{_MODEL}/forecast"
    return f"{_describe_data(client)}\n\nAsk for the next day's forecast{advice}:\n\n  {command}\n"


def _euros_per_unit() -> bytes:
    """The file with each rate inverted, so that a currency's price rises when its holder gains."""
    heading, *lines = PRICES.read_text().splitlines()
    rows = (line.split(",") for line in lines)
    inverted = (",".join([date, *(repr(1.0 / float(rate)) for rate in rates)]) for date, *rates in rows)
    return "\n".join([heading, *inverted, ""]).encode()


def _describe_data(client: httpx.Client) -> str:
    """The credit, and what a weight means. An earlier release stored the rates as quoted."""
    if client.get(_MODEL).raise_for_status().json()["dataset"] != _DATASET:
        return "The model 'demo' was there already, on data of your own."
    credit = PRICES.with_name("CREDIT.txt").read_text()
    # The franc's jump is at one end of its forecast or the other, which tells how the stored rates run.
    answer = client.get(f"{_MODEL}/pit", params={"start": _FRANC_ROSE, "end": _FRANC_ROSE})
    found = answer.json() if answer.is_success else {"rows": []}
    if not found["rows"] or "CHF" not in found["assets"]:
        return "The demo was there already and has been changed, so check which way its prices are quoted."
    rose = found["rows"][0]["marginal"][found["assets"].index("CHF")] > 0.5
    return credit + (_INVERTED if rose else _AS_QUOTED)


def _exists(client: httpx.Client, path: str) -> bool:
    answer = client.get(path)
    return answer.status_code != 404 and answer.raise_for_status().is_success
