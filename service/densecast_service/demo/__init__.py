"""The demo: eight euro exchange rates and a model of them, loaded through the public routes."""

import time
from collections.abc import Generator
from pathlib import Path

import httpx

PRICES = Path(__file__).with_name("ecb_fx_demo_prices.csv")

_DATASET = "ecb-fx"
_MODEL = "/v1/models/demo"


class Caller(httpx.Auth):
    """Sends a key, if there is one, and waits out its limit."""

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
        client.put(dataset, params={"kind": "prices"}, content=PRICES.read_bytes()).raise_for_status()
    client.put(_MODEL, json={"dataset": _DATASET}).raise_for_status()


def is_settled(client: httpx.Client) -> bool:
    """Whether the model has a fit, or will not get one."""
    model = client.get(_MODEL).raise_for_status().json()
    return model["fit"] is not None or model["status"] == "failed"


def invitation(client: httpx.Client, url: str, needs_key: bool) -> str:
    """The data's credit and a command to try. Raises unless that command works."""
    client.get(f"{_MODEL}/forecast").raise_for_status()
    credit = PRICES.with_name("CREDIT.txt").read_text()
    header, advice = "", ""
    if needs_key:
        header = '-H "Authorization: Bearer $KEY" '
        advice = ", with a key in $KEY (`densecast keys create --scope read` makes one)"
    return f"{credit}\nAsk for the next day's forecast{advice}:\n\n  curl {header}{url}{_MODEL}/forecast\n"


def _exists(client: httpx.Client, path: str) -> bool:
    answer = client.get(path)
    return answer.status_code != 404 and answer.raise_for_status().is_success
