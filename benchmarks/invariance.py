"""How often the answer on a real record survives what should not matter.

python benchmarks/invariance.py [--no-fits] [NAME ...]
"""

import argparse
import sys
from collections import Counter
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT))

from tests.identification.altered_records import faults, real_records  # noqa: E402

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="Only the records whose names hold one of these.")
    parser.add_argument("--no-fits", action="store_true", help="Count the releases only.")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    data = ROOT.parent / "shared" / "data"
    if not data.is_dir():
        sys.exit(f"The public records are not in {data}.")
    right, tried = Counter(), Counter()
    for name, (opened, counts) in real_records(data).items():
        if arguments.names and not any(part in name for part in arguments.names):
            continue
        found = faults(opened(), counts, fit=not arguments.no_fits, seed=arguments.seed)
        for alteration, fault in found.items():
            tried[alteration] += 1
            right[alteration] += not fault
            if fault:
                print(f"{name}, {alteration}: {fault}", flush=True)
    for alteration, count in tried.items():
        print(f"  {alteration:20} {right[alteration]} of {count}")
    print(f"  all: {right.total()} of {tried.total()}, {right.total() / tried.total():.1%}")
