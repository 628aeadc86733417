"""Time the newsvendor script, with an empty Numba cache, against its unavoidable imports.

Each run is a new process with a new cache folder. The two commands take turns, and the best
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
SCRIPT = (str(Path(__file__).resolve().parents[1] / "newsvendor.py"),)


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
    times = [(seconds(IMPORTS), seconds(SCRIPT)) for _ in range(repeats)]
    imports, script = map(min, zip(*times, strict=True))
    print("| Script | Imports alone, s | Whole script, s | Ratio |")
    print("|---|--:|--:|--:|")
    print(f"| newsvendor | {imports:.2f} | {script:.2f} | {script / imports:.2f} |")


if __name__ == "__main__":
    main()
