"""Time rrstats beside its peers. Run it from the repository's root, on an idle machine."""

import argparse

from benchmarks import harness, peers, scale

parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
parser.add_argument("cases", nargs="*", help="run only the cases whose names contain one of these")
parser.add_argument("--rounds", type=int, default=5)
parser.add_argument("--scale", action="store_true", help="growth, threads and the machine's limit")
options = parser.parse_args()

harness.use_native_blas()
harness.describe_machine()
with harness.watching_the_host():
    if options.scale:
        scale.report(options.rounds)
    else:
        peers.report(options.cases, options.rounds)
