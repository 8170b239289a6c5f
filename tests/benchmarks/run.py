"""Run the benchmarks and print a Markdown table: python tests/benchmarks/run.py [WORD ...]

Every function ``bench_*`` in a file ``bench_*.py`` yields rows. Words select by name.
"""

import importlib
import sys
from pathlib import Path

HERE = Path(__file__).resolve().parent
sys.path[:0] = [str(HERE), str(HERE.parent)]


def main(words):
    importlib.import_module("harness").load_kernels()
    print("| work | measured | target | met |\n|---|---|---|---|", flush=True)
    for path in sorted(HERE.glob("bench_*.py")):
        for name, function in vars(importlib.import_module(path.stem)).items():
            chosen = not words or any(word in f"{path.stem}.{name}" for word in words)
            for row in function() if name.startswith("bench_") and chosen else ():
                met = "" if row.met is None else "yes" if row.met else "**no**"
                print(f"| {row.work} | {row.measured} | {row.target} | {met} |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
