"""Size limits on a table. Each is checked before the memory is spent."""

from dataclasses import dataclass

from densecast.errors import InputError

# A quote gives an asset several columns.
_MOST_FIELDS = 20


@dataclass(frozen=True)
class Limits:
    """The largest table that the reader accepts.

    `bytes` holds for a file both as it is and unpacked. `cells` is rows times columns.
    """

    bytes: int = 200 * 2**20
    rows: int = 1_000_000
    assets: int = 2_000
    cells: int = 25_000_000

    def check_width(self, columns: int) -> None:
        """Refuse what must hold too many assets, whatever its columns turn out to mean."""
        self.check(assets=columns // _MOST_FIELDS)

    def check_line(self, line: str, delimiter: str) -> None:
        """The same for a line of text, without making all of its cells."""
        enough = min((self.assets + 1) * _MOST_FIELDS, len(line))
        self.check_width(len(line.split(None if delimiter == " " else delimiter, enough)))

    def check(self, **sizes: int) -> None:
        for name, size in sizes.items():
            if size > (limit := getattr(self, name)):
                raise InputError(
                    "too-large",
                    f"The table has more than {limit:,} {name}. Use a part of it, or raise the limit.",
                )
