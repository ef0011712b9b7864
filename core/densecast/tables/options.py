"""The reader's options, each declared once with its type, check and description.

The keywords of `read_table` and of the client, the query parameters and the command's flags come from here.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from types import UnionType
from typing import Annotated, Any, Literal, TypedDict, Union, get_args, get_origin

from densecast.errors import InputError
from densecast.tables.return_kinds import ReturnType, parse_kinds
from densecast.tables.table import DateOrder, DecimalMark, Kind, RowOrder, Unit, Weekends
from densecast.wording import quoted

Names = Sequence[str]
ReturnsOption = ReturnType | str | Mapping[str, str]


@dataclass(frozen=True)
class Option:
    """One option of the reader. A Literal type is its own check; `accepts` and `refusal` give any other."""

    description: str
    placeholder: str = "NAME"  # stands for the value in the command's help, unless there are choices
    default: str | None = None
    minimum: int | None = None
    accepts: Callable[[Any], bool] = lambda _: True
    refusal: str = ""
    parse: Callable[[Any], object] | None = None  # the whole check of one that takes more than its choices
    value_type: Any = None  # filled in from the first type of the annotation

    @property
    def choices(self) -> tuple[str, ...]:
        return get_args(self.value_type) if get_origin(self.value_type) is Literal else ()

    @property
    def text_type(self) -> Any:
        """The type in a query or on the command line, where a list of names is one text."""
        kind = str if self.value_type == Names else self.value_type
        return kind | None if self.default is None else kind

    def check(self, name: str, value: Any) -> None:
        if value is None and self.default is None:
            return
        if self.parse:
            self.parse(value)
        elif self.choices and value not in self.choices:
            choices = " or ".join(self.choices)
            raise InputError("bad-option", f"{name} cannot be {quoted(value)}. Use {choices}.")
        if not self.accepts(value) or (self.minimum is not None and value < self.minimum):
            raise InputError("bad-option", self.refusal)


def _line(description: str) -> Option:
    return Option(description, "LINE", minimum=1, refusal="first_line and last_line count from 1.")


class Hints(TypedDict, total=False):
    """Options that settle a doubt about a file, or override a guess. None is the same as leaving one out."""

    date_order: Annotated[DateOrder | None, Option("What `01/02/03` means.")]
    decimal: Annotated[DecimalMark | None, Option("The decimal mark: what `1,234` means.")]
    row_order: Annotated[RowOrder | None, Option("The order of rows that have no dates.")]
    gap_code: Annotated[
        float | None,
        Option(
            "The number that stands for a gap, as in `-99`.",
            "NUMBER",
            accepts=lambda code: math.isfinite(code or 0),
            refusal="gap_code must be a finite number, such as -99.",
        ),
    ]
    weekends: Annotated[Weekends | None, Option("`drop` leaves out Saturdays and Sundays.")]
    date_column: Annotated[str | None, Option("The heading of the dates.")]
    asset_column: Annotated[str | None, Option("In a long table, the heading of the assets' names.")]
    field: Annotated[str | None, Option("The field of a quote that holds the values, as in `close`.")]
    columns: Annotated[
        Names | None,
        Option(
            "The only columns to read, as in `USD,JPY`.",
            "NAMES",
            accepts=lambda names: not isinstance(names, str),
            refusal="columns must be a list of names.",
        ),
    ]
    first_line: Annotated[int | None, _line("The line on which the header starts.")]
    last_line: Annotated[int | None, _line("The line on which the values end.")]
    sheet: Annotated[str | None, Option("The sheet of a workbook.")]
    encoding: Annotated[str | None, Option("The text's encoding, as in `cp1250`.")]


class ReadOptions(Hints, total=False):
    """All the reader's options: the hints, and what the values mean."""

    kind: Annotated[Kind, Option("What the values are. By default, the values decide.")]
    unit: Annotated[Unit, Option("The unit of returns. Only money amounts need it.")]
    returns: Annotated[
        ReturnsOption,
        Option(
            "How prices become returns, or which kind the returns are: `log`, `simple` or `difference`. An "
            "asset may have its own, or `level`, as in `log,WTI:difference,VIX:level`.",
            "KINDS",
            default="log",
            parse=parse_kinds,
        ),
    ]


def _declared(keywords: type) -> dict[str, Option]:
    options = {}
    for name, annotation in keywords.__annotations__.items():
        kind, option = get_args(annotation)
        if get_origin(kind) in (Union, UnionType):
            kind = get_args(kind)[0]
        options[name] = replace(option, value_type=kind)
    return options


OPTIONS: Mapping[str, Option] = _declared(ReadOptions)
HINTS: Mapping[str, Option] = _declared(Hints)
# Rows that continue a table take these from it.
MEANINGS: Mapping[str, Option] = {name: option for name, option in OPTIONS.items() if name not in HINTS}


def check_options(given: Mapping[str, Any]) -> None:
    if unknown := given.keys() - OPTIONS.keys():
        raise TypeError(f"read_table() got an unexpected keyword argument {min(unknown)!r}")
    for name, value in given.items():
        OPTIONS[name].check(name, value)
