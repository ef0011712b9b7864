"""Follow a page from top to bottom, as its reader would."""

import json
import os
import re
import subprocess
from decimal import Decimal
from pathlib import Path

import platformdirs

from densecast_service.client import Client
from densecast_service.demo import PRICES
from tests.manual.pages import ROOT, differences
from tests.running import DENSECAST, START_SECONDS

_LAST = "--- the last command ---"
# Whatever host an example names, it reaches the test's service. A failure counts inside a pipe too.
_PRELUDE = r"""
set -ae
curl() {
  command curl -q -sS --noproxy '*' --connect-to "::$SERVICE" -w '%{stderr}\nstatus %{http_code}\n' "$@"
}
densecast() { command densecast "$@" || { echo "status exit-$?" >&2; return 1; }; }
"""


class Reader:
    """Works in a folder that holds `prices.csv`. Variables and names carry over from block to block."""

    def __init__(self, service, folder, monkeypatch):
        self._address = service.url.removeprefix("http://")
        self._patch, self._names = monkeypatch, {"__name__": "__main__"}
        self._variables = folder / ".variables"
        (folder / "prices.csv").write_bytes(PRICES.read_bytes())
        (folder / "service").symlink_to(ROOT / "service")
        monkeypatch.chdir(folder)
        monkeypatch.setattr(Client.__init__, "__defaults__", (service.url,))
        for name in [name for name in os.environ if name.startswith("DENSECAST_")]:
            monkeypatch.delenv(name)
        own = {
            "XDG_CACHE_HOME": platformdirs.user_cache_path(),  # the compiled kernels stay where they are
            "HOME": folder,
            "PATH": f"{Path(DENSECAST).parent}{os.pathsep}{os.environ['PATH']}",
            "DENSECAST_DATA_DIR": service.data_dir,
            "SERVICE": self._address,
        }
        for name, value in own.items():
            monkeypatch.setenv(name, str(value))

    def follow(self, page, example):
        if example.language == "sh":
            self._run_shell(f"{page}:{example.line}", example)
        elif example.can_run():
            code = re.sub(r"(localhost|127\.0\.0\.1):8000", self._address, example.code)
            exec(compile("\n" * example.line + code, ROOT / page, "exec"), self._names)

    def _run_shell(self, place, example):
        commands = [command for command in example.commands() if example.can_run(command)]
        if not commands:
            return
        shown = example.answer and json.loads(example.answer, parse_float=Decimal)
        if shown:
            commands.insert(-1, f"echo '{_LAST}'")
        script = "\n".join([_PRELUDE, *commands, f"env -0 > '{self._variables}'"])
        done = subprocess.run(
            ["bash", "-c", script], input="", capture_output=True, errors="replace", timeout=START_SECONDS
        )
        story = f"{place}\n{done.stdout[-1000:]}\n{done.stderr[-1000:]}"
        statuses = re.findall(r"^status (\S+)$", done.stderr, re.MULTILINE)
        if isinstance(shown, dict) and statuses[-1:] == [str(shown.get("status"))]:
            statuses.pop()  # The page shows this refusal.
        assert done.returncode == 0, story
        assert all(re.fullmatch(r"2\d\d|304", status) for status in statuses), story
        if shown:
            found = differences(shown, json.loads(done.stdout.rpartition(_LAST)[2]))
            assert not found, f"{place}: {'; '.join(found)}"
        for entry in os.fsdecode(self._variables.read_bytes()).split("\0"):
            name, _, value = entry.partition("=")
            if name.isidentifier() and os.environ.get(name) != value:
                self._patch.setenv(name, value)
