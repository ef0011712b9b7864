"""What the client raises. No error holds the key, or the request that carried it."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from densecast_service.client.resources import Job

_TYPE_PREFIX = "urn:densecast:problem:"


class ClientError(Exception):
    """A call that gave no result. `maybe_done` says that the service may have changed something even so."""

    maybe_done: bool = False

    def __str__(self) -> str:
        doubt = " The request may have been carried out: look before you repeat it."
        return self._cause() + (doubt if self.maybe_done else "")

    def _cause(self) -> str:
        return str(self.args[0])


class NoAnswerError(ClientError):
    """The service could not be reached, or its answer did not arrive."""


class ProblemError(ClientError):
    """An error answer: the service refused, or the job failed. `problem` is its RFC 9457 document."""

    problem: dict[str, Any]
    status: int
    code: str
    detail: str
    retry_after: float | None

    def __init__(self, problem: dict[str, Any], retry_after: float | None = None) -> None:
        super().__init__(problem)
        self.problem = problem
        self.status = problem["status"]
        self.code = problem["type"].removeprefix(_TYPE_PREFIX)
        self.detail = problem["detail"]
        self.retry_after = retry_after

    def _cause(self) -> str:
        return f"{self.status} {self.code}: {self.detail}"


class JobTimeoutError(ClientError, TimeoutError):
    """The wait for a job timed out. `job` goes on running."""

    job: "Job"

    def __init__(self, job: "Job", resume: Callable[[float], Any]) -> None:
        super().__init__(
            f"Job {job.id} is still {job.status}, {job.progress:.0%} done. "
            "This error's resume() goes on waiting, and Client.cancel_job() stops the job."
        )
        self.job = job
        self._resume = resume

    def resume(self, timeout: float = 600) -> Any:
        """Wait again, and return what the call would have returned."""
        return self._resume(timeout)

    def __reduce__(self) -> tuple[Any, ...]:
        # A pool of processes pickles errors. The connection, which holds the key, stays behind.
        return JobTimeoutError, (self.job, _cannot_resume)


def _cannot_resume(_: float) -> None:
    raise RuntimeError("This error came from another process. Use Client.wait_for_job(error.job.id).")
