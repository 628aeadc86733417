"""Time two example scripts, with an empty Numba cache, against their unavoidable imports.

Each run is a new process with a new cache folder. The commands take turns, and the best
wall time of each counts.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

IMPORTS = ("-c", "import pyomo.environ, scipy.stats, pandas")
EXAMPLES = Path(__file__).resolve().parents[1]
SCRIPTS = ("newsvendor", "manpower")


def seconds(arguments: tuple[str, ...]) -> float:
    """Return the wall time of a Python process that finds nothing in Numba's cache."""
    with tempfile.TemporaryDirectory() as cache:
        environment = {**os.environ, "NUMBA_CACHE_DIR": cache}
        began = time.perf_counter()
        subprocess.run(
            [sys.executable, *arguments], env=environment, check=True, stdout=subprocess.DEVNULL
        )
        return time.perf_counter() - began


def main() -> None:
    """Print the table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="one run of each instead of five")
    repeats = 1 if parser.parse_args().quick else 5
    commands = [IMPORTS, *((str(EXAMPLES / f"{name}.py"),) for name in SCRIPTS)]
    times = [[seconds(command) for command in commands] for _ in range(repeats)]
    imports, *scripts = map(min, zip(*times, strict=True))
    print("| Script | Imports alone, s | Whole script, s | Ratio |")
    print("|---|--:|--:|--:|")
    for name, script in zip(SCRIPTS, scripts, strict=True):
        print(f"| {name} | {imports:.2f} | {script:.2f} | {script / imports:.2f} |")


if __name__ == "__main__":
    main()
