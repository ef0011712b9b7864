"""The client's HTTP transport, and its rules for retries."""

import enum
import random
import time
import uuid
from collections.abc import Mapping
from email.utils import parsedate_to_datetime
from typing import Any

import httpx
import orjson

from densecast.errors import InputError
from densecast_service.client.errors import ClientError, NoAnswerError, ProblemError

_NOT_SENT = (httpx.ConnectError, httpx.ConnectTimeout, httpx.PoolTimeout)
_PASSING = (429, 502, 503, 504)
_FIRST_PAUSE_SECONDS, _LONGEST_PAUSE_SECONDS = 0.25, 60
# Well below any server's or proxy's, so that no request is sent down a connection just as it closes.
_KEEP_ALIVE_SECONDS = 2
_LOOPBACK = ("localhost", "127.0.0.1", "::1")


class Effect(enum.Enum):
    """A request's idempotency: what a retry would do, if the first was carried out and its answer lost."""

    READ = enum.auto()
    # The service recognises the copy by its Idempotency-Key.
    KEYED = enum.auto()
    # It ends something by an id, which is never used again.
    FINAL = enum.auto()
    # It goes by a name, so the copy could undo what another caller has done since.
    UNSAFE = enum.auto()


class Transport:
    """Sends requests, retries those that are safe to repeat, and turns failures into `ClientError`s."""

    def __init__(self, url: str, key: str | None, timeout: float, retries: int) -> None:
        address = _address(url)
        self.url = str(address.copy_with(userinfo=b"")).rstrip("/")
        self.timeout = timeout
        self._retries = retries
        self._http = httpx.Client(
            base_url=address,
            headers=_authorization(key),
            timeout=timeout,
            limits=httpx.Limits(keepalive_expiry=_KEEP_ALIVE_SECONDS),
            # A proxy named in the environment cannot reach this machine's loopback, and would see the key.
            trust_env=address.host not in _LOOPBACK,
        )

    def close(self) -> None:
        self._http.close()

    def json(self, method: str, path: str, effect: Effect = Effect.READ, **request: Any) -> dict[str, Any]:
        content = self.send(method, path, effect, **request)
        try:
            document: dict[str, Any] = orjson.loads(content)
        except orjson.JSONDecodeError:
            raise NoAnswerError(f"{self.url} does not answer as densecast does. Check the URL.") from None
        return document

    def send(
        self,
        method: str,
        path: str,
        effect: Effect = Effect.READ,
        *,
        query: Mapping[str, str] | None = None,
        content: bytes | None = None,
        headers: Mapping[str, str] | None = None,
    ) -> bytes:
        if effect is Effect.KEYED:
            headers = {"Idempotency-Key": uuid.uuid4().hex, **(headers or {})}
        request = self._http.build_request(method, path, params=query, content=content, headers=headers)
        maybe_done, attempt = False, 0
        while True:
            outcome, in_doubt = self._attempt(request)
            if isinstance(outcome, bytes):
                return outcome
            if maybe_done and effect is Effect.FINAL and _is_gone(outcome):
                return b""
            maybe_done = outcome.maybe_done = maybe_done or (in_doubt and effect is not Effect.READ)
            pause = _pause(outcome, attempt)
            if pause is None or attempt >= self._retries or (maybe_done and effect is Effect.UNSAFE):
                raise outcome
            time.sleep(pause)
            attempt += 1

    def _attempt(self, request: httpx.Request) -> tuple[bytes | ClientError, bool]:
        """The answer's body or an error, and whether a request that failed may have been carried out."""
        try:
            response = self._http.send(request)
        except httpx.RequestError as error:
            cause = (str(error) or type(error).__name__).rstrip(".")
            message = f"No answer from {self.url} to {request.method} {request.url.path}: {cause}."
            return NoAnswerError(message), not isinstance(error, _NOT_SENT)
        if response.is_success:
            return response.content, False
        # Even a 503 leaves a doubt: Postgres may have gone away while it was committing.
        return ProblemError(_problem(response), _retry_after(response)), response.is_server_error


def _is_gone(error: ClientError) -> bool:
    return isinstance(error, ProblemError) and error.code == "backtest-not-found"


def _pause(error: ClientError, attempt: int) -> float | None:
    """The seconds until the next attempt, or None if it would not help or would come too late."""
    # Chance spreads out the callers that one fault has hit together.
    backoff = min(_FIRST_PAUSE_SECONDS * 2.0 ** min(attempt, 10), 8) * random.uniform(1, 1.25)
    if not isinstance(error, ProblemError):
        return backoff
    pause = max(error.retry_after or 0, backoff)
    return pause if error.status in _PASSING and pause <= _LONGEST_PAUSE_SECONDS else None


def _retry_after(response: httpx.Response) -> float | None:
    text = response.headers.get("retry-after", "")
    try:
        return (
            float(text) if text.isdecimal() else max(parsedate_to_datetime(text).timestamp() - time.time(), 0)
        )
    except ValueError:
        return None


def _problem(response: httpx.Response) -> dict[str, Any]:
    """A proxy's own page gets a document too, but without its text, which may echo the request's headers."""
    try:
        document = orjson.loads(response.content)
    except orjson.JSONDecodeError:
        document = None
    if isinstance(document, dict) and all(isinstance(document.get(key), str) for key in ("type", "detail")):
        return {**document, "status": response.status_code}
    return {
        "type": "about:blank",
        "title": response.reason_phrase,
        "status": response.status_code,
        "detail": "This answer is not densecast's. Check the URL, and any proxy on the way.",
    }


def _address(url: str) -> httpx.URL:
    try:
        address = httpx.URL(url)
    except httpx.InvalidURL:
        address = httpx.URL()
    # The message does not repeat the URL, in case the key was given in its place.
    if address.scheme not in ("http", "https") or not address.host or address.query:
        raise InputError("bad-option", "url must look like http://localhost:8000.")
    return address


def _authorization(key: str | None) -> dict[str, str]:
    if key is None:
        return {}
    key = key.strip()
    # Otherwise the HTTP library would refuse the header, with an error that quotes it.
    if not (key and key.isascii() and key.isprintable() and " " not in key):
        raise InputError("bad-option", "key must be the one word that `densecast keys create` printed last.")
    return {"Authorization": f"Bearer {key}"}
