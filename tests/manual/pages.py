"""The manual's examples, and the rules for those that cannot run in a test. All others run."""

import re
import shlex
import textwrap
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
PAGES = ["README.md", *sorted(f"docs/{page.name}" for page in (ROOT / "docs").glob("*.md"))]

_START = r"(?:^|[|(;&]\s*)(?:\w+=\S*\s+)*"
COMMANDS_NOT_RUN = {
    "installs, or runs the checks": _START + r"(make|pip|git|sudo|apt-get|\.ci/run)\b",
    "needs a container engine, or another's client": _START + r"(docker|psql|pg_dump|pg_restore)\b",
    "takes minutes": r"\bpython3? (-m )?(benchmarks|examples|tests)\b",
    "runs until it is stopped": _START + r"densecast (serve|api|worker)\b",
}
BLOCKS_NOT_RUN = {"needs servers elsewhere": r"\bexample\.com\b"}

_FENCE = re.compile(r"^( *)```(\w*)\n(.*?)^\1```\n?", re.DOTALL | re.MULTILINE)
_LANGUAGES = {"sh": "sh", "bash": "sh", "shell": "sh", "python": "python", "py": "python"}


@dataclass(frozen=True)
class Example:
    """`answer` is a JSON block that stands directly after a shell block: what its last command prints."""

    line: int
    language: str
    code: str
    answer: str | None

    def commands(self):
        found, pending = [], ""
        for line in self.code.replace(".venv/bin/", "").splitlines(keepends=True):
            pending += line
            if _is_whole(pending):
                found += [pending.strip()] if shlex.split(pending, comments=True) else []
                pending = ""
        assert not pending, f"line {self.line}: this command does not end: {pending}"
        return found

    def can_run(self, command=""):
        in_block = any(re.search(rule, self.code) for rule in BLOCKS_NOT_RUN.values())
        return not (in_block or any(re.search(rule, command) for rule in COMMANDS_NOT_RUN.values()))


def read(page):
    return (ROOT / page).read_text(encoding="utf-8")


def examples(text):
    blocks, found = list(_FENCE.finditer(text)), []
    for block, after in zip(blocks, [*blocks[1:], None], strict=False):
        if language := _LANGUAGES.get(block[2]):
            is_answer = after and after[2] == "json" and not text[block.end() : after.start()].strip()
            line = text.count("\n", 0, block.start()) + 1
            found.append(Example(line, language, textwrap.dedent(block[3]), after[3] if is_answer else None))
    return found


def stray_commands(text):
    """Those in an indented block, or in a fence of another kind, which would never be run."""
    rest = _FENCE.sub(lambda block: "" if block[2] in _LANGUAGES else textwrap.indent(block[3], "    "), text)
    return re.findall(r"^ {4,}(?:\$ )?((?:\.venv/bin/)?(?:curl|densecast) .*)", rest, re.MULTILINE)


def differences(shown, real, place="answer"):
    """A shown answer may leave out fields and a list's last items, round numbers, and end text with `...`."""
    if isinstance(shown, dict) and isinstance(real, dict) and shown:
        absent = [f"{place} has no {key}" for key in shown if key not in real]
        return absent + [
            line
            for key in shown
            if key in real
            for line in differences(shown[key], real[key], f"{place}.{key}")
        ]
    if isinstance(shown, list) and isinstance(real, list) and 0 < len(shown) <= len(real):
        return [
            line for at, item in enumerate(shown) for line in differences(item, real[at], f"{place}[{at}]")
        ]
    return [] if _agree(shown, real) else [f"{place} is {real!r:.200}, not {shown}"]


def _agree(shown, real):
    if isinstance(shown, str) and shown.endswith("..."):
        return str(real).startswith(shown.removesuffix("..."))
    if type(shown) in (int, Decimal) and type(real) in (int, float):
        return Decimal(real).quantize(Decimal(shown)) == shown
    return type(shown) is type(real) and shown == real


def _is_whole(command):
    try:
        shlex.split(command, comments=True)
    except ValueError:
        return False
    return not command.rstrip().endswith(("\\", "|", "&&"))
