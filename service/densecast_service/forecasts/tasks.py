"""The one-call route's job. It holds the caller's table only until it ends."""

from typing import Any

from densecast.estimation import resolve_spec
from densecast.tables import Table
from densecast_service.forecasts.one_call import one_call, plan_call
from densecast_service.jobs.running import JobRun
from densecast_service.ledger.rows import KeyedRows, Layout

_KEY_BYTES = 8


def prepare_job(
    table: Table, horizon: int, value: float | None, strict: bool, matrices: bool, **choices: Any
) -> tuple[dict[str, Any], bytes]:
    """The job's arguments and payload, once `plan_call` has accepted its `choices`."""
    plan, levels, weights, value = plan_call(table, value=value, **choices)
    call = {
        "spec": resolve_spec(choices["spec"]).to_dict(),
        "levels": levels,
        "weights": weights,
        "assets": choices["assets"],
        "horizon": horizon,
        "value": value,
        "strict": strict,
        **({} if matrices else {"matrices": False}),  # A worker of an earlier release does not know it.
    }
    described = {"layout": plan.layout.to_dict(), "rows": len(table.values), "notes": table.notes}
    return {"call": call, **described}, b"".join(KeyedRows.of(table).pack())


def forecast_table(run: JobRun) -> None:
    arguments, payload = run.job.arguments, run.job.payload
    assert payload is not None  # It is dropped only as the job ends.
    layout, split = Layout.from_dict(arguments["layout"]), arguments["rows"] * _KEY_BYTES
    rows = KeyedRows.unpack([(payload[:split], payload[split:])], len(layout.assets))
    table = layout.table(rows, arguments["notes"])
    result = one_call(table, **arguments["call"], threads=run.spare_threads(), progress=run.report)
    with run.engine.begin() as connection:
        run.settle(connection, result)
