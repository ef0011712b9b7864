"""`make chaos`: show that the checker catches planted faults, and then that random kills cause none."""

import argparse
import secrets
import shutil
import sys
import tempfile
import time
from pathlib import Path

from tests.chaos.cluster import KILLS, Cluster
from tests.chaos.runs import PLANTS, run_with_faults, run_with_plant
from tests.running import Service


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.chaos", description=__doc__)
    parser.add_argument("--kills", type=int, default=200)
    parser.add_argument("--seed", type=int, default=secrets.randbelow(10**6))
    options = parser.parse_args()
    folder = Path(tempfile.mkdtemp(prefix="chaos-"))
    print(f"Seed {options.seed}. The logs are in {folder}, which is kept if the run fails.", flush=True)
    (folder / "calm").mkdir()
    calm = Service(folder / "calm/data", folder / "calm/serve.log")
    try:
        calm.start()
        with Cluster(folder) as cluster:
            passed = _plants_are_caught(cluster, calm, options) and _kills_do_no_harm(cluster, calm, options)
    finally:
        calm.stop()
    if not passed:
        sys.exit("Failed.")
    shutil.rmtree(folder)
    print("Passed.")


def _plants_are_caught(cluster, calm, options):
    for plant in PLANTS:
        findings = run_with_plant(cluster, calm.client, plant, options.seed)
        if plant not in findings:
            print(f"The planted fault {plant!r} was missed: {findings}")
            return False
        print(f"Caught the planted fault {plant!r}: {findings[plant][0]}", flush=True)
    return True


def _kills_do_no_harm(cluster, calm, options):
    started = time.monotonic()
    findings, history, faults = run_with_faults(cluster, calm.client, options.kills, options.seed)
    figures = {
        "seconds": round(time.monotonic() - started),
        "kills": sum(faults[kind] for kind in KILLS),
        **{f"  {kind}": faults[kind] for kind in KILLS},
        **{kind: count for kind, count in sorted(faults.items()) if kind not in KILLS},
        "appends": sum(len(feed.appends) for feed in history.feeds),
        "reads": sum(len(feed.reads) for feed in history.feeds),
        "fits": sum(feed.fit for feed in history.feeds),
        "backtests": len(history.backtests),
        "requests sent again": history.retries,
        "jobs handed on": cluster.logs().count("Handing on"),
        "jobs given up at the cap on attempts": len(history.given_up),
        "findings": sum(map(len, findings.values())),
    }
    for name, figure in figures.items():
        print(f"{name:40}{figure:8,}")
    for kind, found in findings.items():
        print(f"{kind}:", *found[:10], sep="\n  ")
    return not findings


if __name__ == "__main__":
    main()
