"""Times runs from Python against the same runs from the Rust library, and how soon Ctrl-C acts.

    pip install .
    cargo build --release -p packshare-benches --bin session-runs
    python benches/python_overhead.py

The two sides take turns, so that both see the same machine. Python's time is from NumPy arrays in
to NumPy arrays out, and Rust's from an `Input` to an `Output`. It fails if Python takes more than
1.1 times as long, or if Ctrl-C takes a second.
"""

import argparse
import os
import signal
import statistics
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

import packshare

ROOT = Path(__file__).resolve().parents[1]
MODEL = ROOT / "packshare/assets/minionn-mnist.onnx"
MOST_RATIO = 1.1
MOST_DELAY = 1.0


def images(count: int) -> np.ndarray:
    return np.random.default_rng(0).random((count, 1, 28, 28), np.float32)


def compare(
    case: str, run: Callable[[], object], command: list[object], repeats: int, pause: float = 0
) -> bool:
    """Prints the medians of both sides, without the first run of each."""
    ours: list[float] = []
    theirs: list[float] = []
    pipe = subprocess.PIPE
    with subprocess.Popen(list(map(str, command)), stdin=pipe, stdout=pipe, bufsize=0) as rust:
        assert rust.stdin and rust.stdout
        for _ in range(repeats + 1):
            time.sleep(pause)
            start = time.perf_counter()
            run()
            ours.append(time.perf_counter() - start)
            time.sleep(pause)
            rust.stdin.write(b"\n")
            theirs.append(float(rust.stdout.readline()))
    python, library = statistics.median(ours[1:]), statistics.median(theirs[1:])
    print(f"{case:40} {library * 1e3:8.1f} ms {python * 1e3:8.1f} ms {python / library:6.2f}")
    return python <= MOST_RATIO * library


def interruption_delay(after: float) -> float:
    """The seconds from a SIGINT, sent `after` seconds into a long run, to its KeyboardInterrupt."""
    session, x = packshare.InferenceSession(MODEL, progress=False), images(1000)
    threading.Timer(after, os.kill, (os.getpid(), signal.SIGINT)).start()
    start = time.perf_counter()
    try:
        session.run(None, x)
    except KeyboardInterrupt:
        return time.perf_counter() - start - after
    raise SystemExit("the run ended before it was interrupted")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rust", default=ROOT / "target/release/session-runs")
    rust, passed = parser.parse_args().rust, []
    print(f"{'MiniONN':40} {'Rust':>11} {'Python':>11} {'ratio':>6}")
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "samples.npy")
        for parties, samples, repeats in [(3, 1, 200), (11, 1, 100), (11, 32, 15)]:
            np.save(file, x := images(samples))
            run = partial(packshare.InferenceSession(MODEL, parties=parties).run, None, x)
            case = f"session, {parties} parties, {samples} sample(s)"
            passed.append(compare(case, run, [rust, MODEL, file, parties], repeats))

        with packshare.TrialCluster(parties=5) as trial:
            trial.owner().publish("digits", MODEL)
            for samples, repeats in [(1, 100), (32, 15)]:
                np.save(file, x := images(samples))
                run = partial(trial.client().run, "digits", x)
                command = [rust, "digits", file, trial.cluster, trial.client_key]
                case = f"client, 5 parties, {samples} sample(s)"
                # The pause lets the servers refill their pool.
                passed.append(compare(case, run, command, repeats, pause=0.1))

    delay = max(interruption_delay(after) for after in (0.05, 0.33, 1.07, 2.51, 4.03))
    print(f"Ctrl-C acts within {delay * 1e3:.0f} ms")
    sys.exit(not (all(passed) and delay < MOST_DELAY))


if __name__ == "__main__":
    main()
