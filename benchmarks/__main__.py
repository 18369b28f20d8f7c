"""Print tables in Markdown. A missed target is marked, and is no failure: the machine may be noisy."""

import argparse
import os
from importlib import import_module

USUAL = {
    "peers": "against_peers",
    "broadband": "broadband",
    "scaling": "in_memory",
    "peak": "in_memory",
    "test_matrices": "in_memory",
    "stream": "in_memory",
    "model": "cost_model",
    "accuracy": "auto_accuracy",
    "accuracy_in_time_order": "auto_accuracy",
    "memory": "from_file",
    "compressed": "from_file",
    "disk": "from_file",
    "file_a_step": "from_file",
    "gpu_counts": "gpu_counts",
    "sizes": "sizes",
    "tables": "tables",
    "pod": "pod",
    "spod": "pod",
    "variants": "variants",
}
ON_REQUEST = {
    "scikit_learn": "against_peers",
    "trust": "trust",
    "counts": "many_ranks",
    "full_size": "from_file",
    "gpu": "in_memory",
    "experiments": "experiments",
}

parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
parser.add_argument(
    "names",
    nargs="*",
    metavar="NAME",
    help=f"by default {', '.join(USUAL)}; on request {', '.join(ON_REQUEST)}. Files go to $TMPDIR, and are deleted.",
)
homes = USUAL | ON_REQUEST
names = parser.parse_args().names or list(USUAL)
if unknown := set(names) - set(homes):
    parser.error(f"{', '.join(unknown)} is none of {', '.join(homes)}")
print(f"{len(os.sched_getaffinity(0))} cores")
for name in names:
    getattr(import_module(f"benchmarks.{homes[name]}"), name)()
