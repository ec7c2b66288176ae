#!/usr/bin/env python3
"""Measures the CPU kernels beside FLINT's nmod_mat products mod 2^61-1, in one run.

    pip install python-flint
    python3 benches/compare_flint.py

Every figure is the best of several rounds, and the contenders take turns within each round, so a
busy moment cannot favour one of them. Rates are in 10^9 operations a second.
"""

import argparse
import json
import random
import subprocess
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

P = 2**61 - 1
# As long as kernel-rates repeats one request.
SECONDS = 0.025
# The ceiling is that of Toom-3, which spends five IFMA multiplications on a product. The kernels
# spend four, so they can pass it.
MULTIPLICATIONS_AT_CEILING = 5

Measure = Callable[[], float]


def build() -> str:
    """Builds kernel-rates and gives its path."""
    command = ["cargo", "build", "--release", "-p", "packshare-benches", "--bin", "kernel-rates"]
    command.append("--message-format=json-render-diagnostics")
    built = subprocess.run(
        command, check=False, cwd=Path(__file__).parent, stdout=subprocess.PIPE, text=True
    )
    if built.returncode != 0:
        sys.exit("kernel-rates did not build")
    paths = (json.loads(line).get("executable") for line in built.stdout.splitlines())
    return next(path for path in paths if path)


class Kernels:
    """A running kernel-rates."""

    def __init__(self, path: str) -> None:
        self.process = subprocess.Popen(
            [path], stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
        )
        self.backends = self.read().split()
        self.workloads = self.read().split()

    def read(self) -> str:
        assert self.process.stdout
        return self.process.stdout.readline() or sys.exit("kernel-rates has stopped")

    def rate(self, request: str) -> float:
        print(request, file=self.process.stdin, flush=True)
        return float(self.read())


def flint_product(shape: str) -> Measure:
    """Times FLINT on one thread, on matrices that are already in its own form."""
    try:
        import flint
    except ImportError:
        sys.exit("this needs FLINT: pip install python-flint")
    flint.ctx.threads = 1
    m, k, n = map(int, shape.split("x"))
    rng = random.Random(1)
    left, right = (
        flint.nmod_mat(rows, columns, [rng.getrandbits(61) for _ in range(rows * columns)], P)
        for rows, columns in [(m, k), (k, n)]
    )

    def measure() -> float:
        times: list[float] = []
        while sum(times) < SECONDS:
            start = time.perf_counter()
            left * right
            times.append(time.perf_counter() - start)
        return m * k * n / min(times)

    return measure


def contenders(kernels: Kernels, workload: str) -> dict[str, Measure]:
    kernel, shape = workload.split("/")
    measures: dict[str, Measure] = {"scalar": partial(kernels.rate, f"scalar 1 {workload}")}
    if kernel == "matmul":
        measures["FLINT"] = flint_product(shape)
    for backend in kernels.backends:
        measures[backend] = partial(kernels.rate, f"{backend} 1 {workload}")
        measures[f"{backend} on two"] = partial(kernels.rate, f"{backend} 2 {workload}")
    if kernel == "matmul" and "avx512" in kernels.backends:
        measures["ceiling"] = lambda: kernels.rate("ifma") / MULTIPLICATIONS_AT_CEILING
    return measures


def report(workload: str, best: dict[str, float], backends: list[str]) -> None:
    marks = [name for name in ("scalar", "FLINT", "ceiling") if name in best]
    print(f"{workload}: " + ", ".join(f"{name} {best[name] / 1e9:.3g}" for name in marks))
    for backend in backends:
        rate = best[backend]
        ratios = [
            f"{rate / best[mark]:5.2f}x {mark}"
            for mark in marks
            if mark != "ceiling" or backend == "avx512"
        ]
        two = f"two threads {best[f'{backend} on two'] / rate:.2f}x"
        print(f"  {backend:7}{rate / 1e9:7.3g}  " + "  ".join([two, *ratios]), flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument(
        "prefixes",
        nargs="*",
        default=["matmul", "inverse_sqrt"],
        help="measure the workloads whose names start so; '' for all (default: %(default)s)",
    )
    parser.add_argument("--rounds", type=int, default=5, help="default: %(default)s")
    parser.add_argument("--binary", help="a kernel-rates that is already built")
    arguments = parser.parse_args()
    if arguments.rounds < 1:
        parser.error("--rounds must be at least 1")

    kernels = Kernels(arguments.binary or build())
    workloads = [name for name in kernels.workloads if name.startswith(tuple(arguments.prefixes))]
    if not workloads:
        parser.error("no workload starts so; there are " + " ".join(kernels.workloads))
    for workload in workloads:
        measures = contenders(kernels, workload)
        best = dict.fromkeys(measures, 0.0)
        for _ in range(arguments.rounds):
            for name, measure in measures.items():
                best[name] = max(best[name], measure())
        report(workload, best, kernels.backends)


if __name__ == "__main__":
    main()
