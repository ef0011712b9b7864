"""Renew the snapshot after an addition: `python -m tests.surface`. A break needs `--force`."""

import argparse
import sys

from tests.surface.snapshot import SNAPSHOT, renew, today

parser = argparse.ArgumentParser(prog="python -m tests.surface", description=__doc__)
parser.add_argument("--force", action="store_true", help="record changes that break users' programs")
sys.exit(renew(SNAPSHOT, today(), force=parser.parse_args().force))
