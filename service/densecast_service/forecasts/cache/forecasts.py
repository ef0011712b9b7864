"""A model's forecast at one stamp, as Redis stores it and as an API process keeps it."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import orjson
from starlette.concurrency import run_in_threadpool

from densecast.storage import dump_forecast, load_forecast
from densecast_service.forecasts.answers.assets import next_row
from densecast_service.forecasts.answers.formats import Form, render_forecast
from densecast_service.forecasts.answers.sources import ForecastSource
from densecast_service.models.provenance import Provenance
from densecast_service.platform.caching.lru import LruCache
from densecast_service.platform.http.responses import Content, encode

# A forecast's matrices, in all of its forms.
_BYTES_A_CELL = 120
_BYTES_AT_LEAST = 16_000
_ANSWER_BYTES, _LARGEST_ANSWER, _BYTES_AN_ANSWER = 16 * 2**20, 8 * 2**20, 1000


class FitPosition(NamedTuple):
    """A fit, and the key of the last row that it is to have seen."""

    model: str
    model_id: int
    version: int
    key: int
    calibrate: bool
    serving: bool  # The fit is the model's present one.


class CachedForecast:
    """Its forecast is always the model's own law."""

    def __init__(self, stamp: str, position: FitPosition, source: ForecastSource) -> None:
        self.stamp = stamp
        self.position = position
        self.source = source
        self.dumped_size = 0  # Known once it has been dumped.
        self._rendered: dict[Form, Content] = {}
        # They go when the snapshot does, for nobody can ask for them under the next stamp.
        self._answers: LruCache[Content] = LruCache(_ANSWER_BYTES)
        # What each kind of answer took when it was last worked out.
        self.seconds_a_unit: dict[Callable[..., Any], float] = {}

    @property
    def size(self) -> int:
        return _BYTES_AT_LEAST + _BYTES_A_CELL * len(self.source.forecast.assets) ** 2 + self._answers.size

    def recall(self, question: str) -> Content | None:
        return self._answers.get(question)

    def remember(self, question: str, answer: Content) -> None:
        if len(answer.body) <= _LARGEST_ANSWER:
            # orjson's bytes hold on to their whole buffer, which is 8 kB for an answer of 1 kB.
            body = bytes(memoryview(answer.body))
            self._answers.put(question, replace(answer, body=body), _BYTES_AN_ANSWER + len(body))

    def dump(self) -> bytes:
        """One line of JSON, then the forecast."""
        source = self.source
        header = [self.stamp, list(self.position), source.provenance.document, source.unit, source.returns]
        blob = encode(header) + b"\n" + dump_forecast(source.forecast)
        self.dumped_size = len(blob)
        return blob

    @classmethod
    def load(cls, blob: bytes) -> "CachedForecast":
        header, _, forecast = blob.partition(b"\n")
        stamp, position, provenance, unit, returns = orjson.loads(header)
        source = ForecastSource(
            load_forecast(forecast), Provenance.from_document(provenance), unit, returns=returns
        )
        return cls(stamp, FitPosition(*position), source)

    async def forecast(self, form: Form) -> Content:
        if form not in self._rendered:
            self._rendered[form] = await run_in_threadpool(render_forecast, next_row(self.source), form)
        return self._rendered[form]
