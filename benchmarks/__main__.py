"""Measure our speed beside its baselines, on one thread, and print the table of docs/speed.md."""

import argparse
import json
import os
import platform
import re
import sys
from collections.abc import Callable
from pathlib import Path

import numpy as np
import scipy
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from benchmarks import control, learning, planning, scaling
from benchmarks.timing import Figure
from tphsmm_ros.errors import TphsmmError
from tphsmm_ros.ros.bootstrap.environment import prepare


def main() -> int:
    """Exit with 1 if an answer is wrong. A missed target is a figure like any other."""
    parser = argparse.ArgumentParser(prog="./run benchmark", description=__doc__)
    parser.add_argument("--json", action="store_true", help="print one JSON document")
    parser.add_argument(
        "--dds", action="store_true", help="also run the nodes with the simulator (minutes)"
    )
    args = parser.parse_args()
    parts: list[Callable[[], list[Figure]]] = [
        learning.em_iteration,
        planning.replan,
        control.tick,
        learning.learn_command,
        scaling.tenfold,
    ]
    machine, figures = _machine(), []
    try:
        if args.dds:
            prepare()
            from benchmarks import nodes

            parts.append(nodes.through_dds)
        with threadpool_limits(1):
            for part in tqdm(parts, desc="Measuring", leave=False, disable=None):
                figures += part()
    except TphsmmError as error:
        print(f"benchmark: {error}", file=sys.stderr)
        return 1
    if args.json:
        values = {figure.key: float(figure.value) for figure in figures}
        print(json.dumps({**values, "machine": machine}, indent=2))
    else:
        print(f"{machine}\n\n{_table(figures)}")
    return 0


def _table(figures: list[Figure]) -> str:
    rows = [("`--json` key", "Measured", "Target", "What it is")]
    rows += [(f"`{f.key}`", f"{f.value:.3g}", f.target, f.meaning) for f in figures]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = [" | ".join(map(str.ljust, row, widths)) for row in rows]
    lines.insert(1, " | ".join("-" * width for width in widths))
    return "\n".join(f"| {line} |" for line in lines)


def _machine() -> str:
    cpuinfo = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.+)", cpuinfo.read_text() if cpuinfo.exists() else "")
    return (
        f"{named[1] if named else platform.machine()}, {os.cpu_count()} cores, load "
        f"{os.getloadavg()[0]:.1f} at the start. Python {platform.python_version()}, numpy "
        f"{np.__version__}, scipy {scipy.__version__}."
    )


if __name__ == "__main__":
    sys.exit(main())
