"""`densecast serve --demo`."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from densecast_service.cli.database import transaction
from densecast_service.cli.output import say

if TYPE_CHECKING:
    from densecast_service.embedded.serve import Running


def run_demo(running: "Running", data_dir: Path) -> None:
    """A demo that fails does not take the service down."""
    import httpx

    from densecast_service import demo

    try:
        with _lent_key(running, data_dir) as key:
            running.client.auth = demo.KeyAuth(key)
            demo.load_demo(running.client)
            running.supervisor.wait_until(lambda: demo.is_settled(running.client))
            invitation = demo.invitation(running.client, running.url, needs_key=key is not None)
        print("\n" + invitation, flush=True)
    except httpx.HTTPStatusError as error:
        say(f"The demo is not available: {error.response.text}")
    except httpx.TransportError as error:
        say(f"The demo is not available: {error}")
    except SystemExit:  # Postgres failed, and the cause has been printed.
        say("The demo is not available.")


@contextlib.contextmanager
def _lent_key(running: "Running", data_dir: Path) -> Iterator[str | None]:
    """A write key for the length of the block, if the service asks for one."""
    from densecast_service.access.keys import create_key, erase_key

    if running.client.get("/v1/presets").status_code != 401:
        yield None
        return
    with transaction(data_dir) as connection:
        key_id, key = create_key(connection, "write", "serve --demo")
    try:
        yield key
    finally:
        with transaction(data_dir) as connection:
            erase_key(connection, key_id)
