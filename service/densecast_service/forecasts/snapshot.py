"""A model's forecast at one stamp, as Redis stores it and as an API process keeps it."""

import time
from collections.abc import Callable
from typing import Any, NamedTuple

import orjson
from starlette.concurrency import run_in_threadpool

from densecast.storage import dump_forecast, load_forecast
from densecast_service.forecasts.answers import next_row
from densecast_service.forecasts.formats import Form, render_forecast
from densecast_service.forecasts.sources import Source
from densecast_service.platform.responses import Content, encode

# Handing work to a thread and back costs about a tenth of this.
_INLINE_SECONDS = 0.002
# A forecast's matrices, in all of its forms.
_BYTES_A_CELL = 120
_BYTES_AT_LEAST = 16_000


class Place(NamedTuple):
    """A fit, and the key of the last row that it is to have seen."""

    model: str
    model_id: int
    version: int
    key: int
    calibrate: bool


class Snapshot:
    """Its forecast is always the model's own law."""

    def __init__(self, stamp: str, place: Place, source: Source) -> None:
        self.stamp = stamp
        self.place = place
        self.source = source
        self.size = _BYTES_AT_LEAST + _BYTES_A_CELL * len(source.forecast.assets) ** 2
        self._rendered: dict[Form, Content] = {}
        self._seconds_a_unit: dict[Callable[..., Any], float] = {}

    def dump(self) -> bytes:
        """One line of JSON, then the forecast."""
        source = self.source
        facts = [self.stamp, list(self.place), source.provenance, source.unit]
        return encode(facts) + b"\n" + dump_forecast(source.forecast)

    @classmethod
    def load(cls, blob: bytes) -> "Snapshot":
        line, _, forecast = blob.partition(b"\n")
        stamp, place, *about = orjson.loads(line)
        return cls(stamp, Place(*place), Source(load_forecast(forecast), *about))

    async def forecast(self, form: Form) -> Content:
        if form not in self._rendered:
            self._rendered[form] = await run_in_threadpool(render_forecast, next_row(self.source), form)
        return self._rendered[form]

    async def answer(
        self, describe: Callable[..., Any], units: int, source: Source, *arguments: Any
    ) -> Content:
        """`describe(source, *arguments)` as JSON, which is `units` of work.

        It runs on the event loop only if the last such call shows that it will be quick.
        """

        def run() -> Content:
            started = time.thread_time()
            content = Content.of(encode(describe(source, *arguments)))
            self._seconds_a_unit[describe] = (time.thread_time() - started) / units
            return content

        if self._seconds_a_unit.get(describe, _INLINE_SECONDS) * units < _INLINE_SECONDS:
            return run()
        return await run_in_threadpool(run)
