"""Parsers of the text that callers send: options in a query or on the command line, and JSON."""

import json
import re
from collections import Counter
from collections.abc import Mapping
from typing import Any

from densecast.errors import InputError
from densecast.tables.options import OPTIONS, Names
from densecast.wording import quoted

# A name such as `[red]` starts with a bracket too.
_JSON_LIST = re.compile(r'\s*\[\s*["\[\]\d]')


def parse_spec(text: str | None) -> str | dict[str, Any] | None:
    """A preset's name, or a JSON object."""
    return parse_json(text, "spec") if text and text.lstrip().startswith("{") else text


def parse_assets(text: str | None) -> list[str] | None:
    """`USD,JPY`, or a JSON list for names that hold a comma."""
    if text is None:
        return None
    if not _JSON_LIST.match(text):
        return [name.strip() for name in text.split(",")]
    return [str(name) for name in parse_json(text, "The list of names")]


def parse_reader_options(given: Mapping[str, Any]) -> dict[str, Any]:
    """The keywords for `read_table`, from options whose lists of names are still text."""
    return {
        name: parse_assets(value) if OPTIONS[name].value_type == Names else value
        for name, value in given.items()
    }


def parse_pairs(text: str | None) -> list[list[str]] | None:
    """`USD:JPY,USD:GBP`, or a JSON list of lists for names that hold a comma or a colon."""
    if text is None:
        return None
    if not _JSON_LIST.match(text):
        pairs = [[name.strip() for name in pair.split(":")] for pair in text.split(",")]
    else:
        pairs = parse_json(text, "pairs")
    if not all(isinstance(pair, list) and len(pair) == 2 for pair in pairs):
        raise InputError(
            "invalid-pairs", "Each of the pairs names two assets. Write them as in USD:JPY,USD:GBP."
        )
    return [[str(name) for name in pair] for pair in pairs]


def parse_levels(text: str | None) -> list[float] | None:
    return None if text is None else _parse_numbers(text, "levels", "0.95,0.99")


def parse_weights(text: str | None, option: str = "weights") -> list[float] | dict[str, float] | None:
    """`0.6,0.4`, `USD=1,JPY=-1`, or either as JSON."""
    form = "0.6,0.4 or USD=1,JPY=-1"
    if text is None:
        return None
    if text.lstrip().startswith("{"):
        by_name = parse_json(text, option)
        return {name: _parse_number(json.dumps(cell), option, form) for name, cell in by_name.items()}
    if "=" not in text:
        return _parse_numbers(text, option, form)
    items = [item.rpartition("=") for item in text.split(",")]
    pairs = [(name.strip(), _parse_number(cell, option, form)) for name, _, cell in items]
    if len(dict(pairs)) < len(pairs):
        raise InputError("bad-option", f"{option} names {_most_repeated(pairs)} more than once. Keep one.")
    return dict(pairs)


def _parse_numbers(text: str, option: str, form: str) -> list[float]:
    cells = text.strip().removeprefix("[").removesuffix("]").split(",")
    return [_parse_number(cell, option, form) for cell in cells]


def _parse_number(cell: str, option: str, form: str) -> float:
    try:
        return float(cell)
    except ValueError:
        message = f"{option} holds {quoted(cell)}, which is not a number. Write them as in {form}."
        raise InputError("bad-option", message) from None


def parse_json(text: str | bytes, subject: str) -> Any:
    try:
        # As `json.loads` does, which would build a decoder for each call.
        decoded = text if isinstance(text, str) else text.decode(json.detect_encoding(text), "surrogatepass")
        return _DECODER.decode(decoded)
    except (ValueError, RecursionError) as error:
        raise InputError("invalid-json", f"{subject} is not valid JSON: {error}. Correct it.") from None


def _members(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    members = dict(pairs)
    if len(members) < len(pairs):
        raise ValueError(f"the key {_most_repeated(pairs)} appears more than once in one object")
    "".join(members).encode()  # Raises on half a surrogate pair, which no answer could repeat.
    return members


_DECODER = json.JSONDecoder(object_pairs_hook=_members)


def _most_repeated(pairs: list[tuple[str, Any]]) -> str:
    [(name, _)] = Counter(name for name, _ in pairs).most_common(1)
    return quoted(name)
