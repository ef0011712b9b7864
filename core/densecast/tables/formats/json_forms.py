"""Read JSON tables: our own form, a list of records, or an object of columns."""

import json
from typing import Any, NoReturn

from densecast.errors import InputError
from densecast.tables.cells.numbers import stored_cell
from densecast.tables.formats.objects import mapping_sheet, not_the_form
from densecast.tables.limits import Limits
from densecast.tables.reading import Column, Sheet, row_place


def json_sheet(text: str, limits: Limits) -> Sheet:
    limits.check(cells=text.count(","), rows=max(text.count("["), text.count("{")) - 4)
    try:
        document = json.loads(text, parse_constant=_refuse_constant, object_pairs_hook=_refuse_repeated_keys)
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        raise not_the_form(f"The JSON is not valid ({error}).") from None
    if _is_list_of(document, dict):
        return _records_sheet(document, limits)
    if not isinstance(document, dict):
        raise not_the_form("The JSON is not an object.")
    if "values" not in document and (records := _records_within(document)):
        return _records_sheet(records, limits)
    return mapping_sheet(document, limits)


def _records_within(document: dict[str, Any]) -> list[dict[str, Any]] | None:
    """Those under the one field that lists any, or those that columns of lists or of labelled values make."""
    parts = list(document.values())
    if len(listed := [part for part in parts if _is_list_of(part, dict)]) == 1:
        return list(listed[0])
    if _is_list_of(parts, list) and len(set(map(len, parts))) == 1:
        return [dict(zip(document, row, strict=True)) for row in zip(*parts, strict=True)]
    if _is_list_of(parts, dict) and "" not in document and all(p.keys() == parts[0].keys() for p in parts):
        heading = "" if next(iter(parts[0]), "") == "0" else "date"  # an index counts the rows, or dates them
        if heading not in document:
            return [{heading: key} | {name: document[name][key] for name in document} for key in parts[0]]
    return None


def _is_list_of(value: object, kind: type) -> bool:
    return isinstance(value, list) and bool(value) and all(isinstance(each, kind) for each in value)


def _records_sheet(records: list[dict[str, Any]], limits: Limits) -> Sheet:
    names = dict.fromkeys(name for record in records for name in record)
    limits.check_width(len(names))
    limits.check(cells=len(names) * len(records))
    columns = [Column(name, [stored_cell(record.get(name)) for record in records]) for name in names]
    return Sheet(columns, row_place, from_file=True)


def _refuse_constant(name: str) -> NoReturn:
    raise InputError("not-finite", f"The JSON holds {name}, which is not a number. Write null for a gap.")


def _refuse_repeated_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    document = dict(pairs)
    if len(document) < len(pairs):
        raise not_the_form("The JSON gives a field twice.")
    return document
