"""How a long computation runs: its threads, and its reports of progress."""

from collections.abc import Callable


class Work:
    """A computation's threads, and its reporter of progress.

    A search cannot know how long it will take, so each phase creeps towards its end as it ticks.
    """

    def __init__(self, threads: int = 1, report: Callable[[float], None] | None = None) -> None:
        self.threads, self._report = threads, report
        self._share = self._end = self._pace = 0.0

    def phase(self, end: float, ticks: float) -> None:
        """Head for the share `end`, getting most of the way in about that many ticks."""
        self._share, self._end, self._pace = max(self._share, self._end), end, min(1.5 / ticks, 1.0)

    def tick(self) -> None:
        """The report may raise, to cancel."""
        if self._report is not None:
            self._share += self._pace * max(self._end - self._share, 0.0)
            self._report(self._share)
