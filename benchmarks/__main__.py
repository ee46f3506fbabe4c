"""Run the benchmarks and print Markdown tables: `python -m benchmarks [name ...]`."""

import importlib
import sys

from benchmarks.timing import print_table

NAMES = (
    "speed",
    "reading",
    "sliders",
    "classroom",
    "accuracy",
    "systems",
    "additions",
    "operators",
    "inputs",
    "counts",
    "engine",
    "sweep",
    "discovery",
    "silence",
    "forecasts",
    "change",
    "lessons",
)

if __name__ == "__main__":
    if set(sys.argv[1:]) - set(NAMES):
        sys.exit(f"Choose from: {', '.join(NAMES)}.")
    for name in sys.argv[1:] or NAMES:
        print(f"## {name}\n")
        module = importlib.import_module(f"benchmarks.{name}")
        for table in module.TABLES:
            print_table(table())
