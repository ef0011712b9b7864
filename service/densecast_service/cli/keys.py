"""`densecast keys`: make, list and revoke the API's keys."""

import enum
from typing import Annotated

import typer

from densecast_service.cli.database import DataDir, transaction
from densecast_service.cli.output import print_json, print_table, say

app = typer.Typer(help="Make, list and revoke the API's keys.", no_args_is_help=True, rich_markup_mode=None)


class _Scope(enum.Enum):
    """The choices of `--scope`."""

    read = "read"
    write = "write"


@app.command()
def create(
    scope: Annotated[_Scope, typer.Option(help="A write key may read too.")],
    name: Annotated[str | None, typer.Option(help="Says whose it is, in the list.")] = None,
    data_dir: DataDir = None,
) -> None:
    """Make a key, and print it. It cannot be shown again.

    Once there is a key, every request for data needs one.
    """
    from densecast_service.access.keys import check_name, create_key, has_keys

    check_name(name)
    with transaction(data_dir, create=True) as connection:
        first = not has_keys(connection)
        key_id, key = create_key(connection, scope.value, name)
    if first:
        say("This is the first key. From now on, every request for data needs one.")
    say(f"Made the {scope.value} key {key_id}. It is shown only now. Send it as `Authorization: Bearer KEY`.")
    print(key)


@app.command("list")
def list_(
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False, data_dir: DataDir = None
) -> None:
    """List the keys, oldest first, without their secrets."""
    from densecast_service.access.keys import list_keys

    with transaction(data_dir) as connection:
        keys = list_keys(connection)
    if as_json:
        print_json(keys)
    elif keys:
        rows = [[value or "" for value in key.values()] for key in keys]
        print_table(["id", "name", "scope", "created", "revoked"], rows)
    else:
        say("There are no keys. `densecast keys create --scope read` makes one.")


@app.command()
def revoke(
    key: Annotated[str, typer.Argument(help="The key's id, its name, or the key itself.")],
    data_dir: DataDir = None,
) -> None:
    """Revoke a key. Every API process refuses it within 5 s."""
    from densecast_service.access.keys import list_keys, revoke_key

    with transaction(data_dir) as connection:
        revoked = revoke_key(connection, key)
        none_left = all(other["revoked_at"] for other in list_keys(connection))
    say(f"Revoked the {revoked['scope']} key {revoked['id']}.")
    if none_left:
        say("No key is left, and the service stays closed. `densecast keys create` makes another.")
