"""The cache's entry for one model at one stamp, and its serialised form in Redis."""

from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

import orjson

from densecast.arrays import Array
from densecast.forecasting.moments import cells_of
from densecast.storage import dump_forecast, load_forecast
from densecast_service.forecasts.answers.formats import ForecastFormat
from densecast_service.forecasts.answers.sources import ForecastSource
from densecast_service.models.provenance import Provenance
from densecast_service.platform.caching.lru import LruCache
from densecast_service.platform.http.responses import Content, encode

# The covariance and what is derived from it; an asset's name and moments; a warning, and its document.
_BYTES_A_CELL, _BYTES_AN_ASSET, _BYTES_A_WARNING = 40, 120, 800
_BYTES_AT_LEAST = 16_000
_MOST_RISE = 1.2
_ANSWER_BYTES, LARGEST_ANSWER, _BYTES_AN_ANSWER = 16 * 2**20, 8 * 2**20, 1000


class FitPosition(NamedTuple):
    """A point in a model's history: a fit's version, and the key of the last row that it has filtered."""

    model: str
    model_id: int
    version: int
    key: int
    calibrate: bool
    serving: bool  # The fit is the model's present one.


class CachedForecast:
    """A model's uncalibrated forecast at one stamp, with the answers already made from it."""

    def __init__(self, stamp: str, position: FitPosition, source: ForecastSource) -> None:
        self.stamp = stamp
        self.position = position
        self.source = source
        self.dumped_size = 0  # Known once it has been dumped.
        self.rendered: dict[ForecastFormat, Content] = {}  # the next row, with all its assets
        self.last_prices: tuple[Array | None] | None = None  # once a provisional row has needed them
        self._own_size = (
            _BYTES_AT_LEAST
            + _BYTES_A_CELL * cells_of(source.forecast)
            + _BYTES_AN_ASSET * len(source.forecast.assets)
            + _BYTES_A_WARNING * len(source.provenance.warnings)
        )
        # They are evicted with this forecast, for nobody can ask for them under the next stamp.
        self._answers: LruCache[Content] = LruCache(_ANSWER_BYTES)
        # What each kind of answer took when it was last worked out.
        self.seconds_a_unit: dict[Callable[..., Any], float] = {}
        self.usual_seconds_a_unit: dict[Callable[..., Any], float] = {}

    @property
    def size(self) -> int:
        return self._own_size + sum(len(each.body) for each in self.rendered.values()) + self._answers.size

    def note_cost(self, kind: Callable[..., Any], seconds_a_unit: float) -> None:
        """The usual cost rises slowly, for a busy machine makes single answers look dear."""
        usual = self.usual_seconds_a_unit.get(kind, seconds_a_unit)
        self.seconds_a_unit[kind] = seconds_a_unit
        self.usual_seconds_a_unit[kind] = min(seconds_a_unit, _MOST_RISE * usual)

    def get_answer(self, key: Hashable) -> Content | None:
        return self._answers.get(key)

    def put_answer(self, key: Hashable, answer: Content) -> None:
        if len(answer.body) <= LARGEST_ANSWER:
            # orjson's bytes hold on to their whole buffer, which is 8 kB for an answer of 1 kB.
            body = bytes(memoryview(answer.body))
            self._answers.put(
                key, Content(body, answer.media_type, answer.headers), _BYTES_AN_ANSWER + len(body)
            )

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
