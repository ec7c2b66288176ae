#!/usr/bin/env python3
"""Runs the networks of `bench net` in SPU's ABY3 simulator and in packshare at (3, 1), in turn.

    pip install spu==0.9.5
    cargo build --release
    python3 benches/compare_spu.py minionn vgg16 bert

`--chart FILE.svg` needs matplotlib. It draws the last network, with the published traffic at 11 parties.

Both keep the weights and the input secret, and run all three parties in one process. SPU's parties
talk through memory, and packshare's over loopback TCP. Neither time includes compiling or sharing
the weights; packshare's includes its preprocessing. Times are medians, and MB are what one party
sends, as the mean. Both results are checked against floating point.
"""

import argparse
import json
import re
import statistics
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from spu import api, libspu
from spu.utils import frontend

PARTIES = 3
# What `infer` and a cluster always do, and `bench` and SPU do not.
CHECKS = ["--overflow-check", "--input-guard"]

# A NumPy array, or JAX's stand-in for one.
Array = Any


@dataclass(frozen=True)
class Conv:
    """A convolution with a bias, then a max-pool of `pool` squared values at stride 2, then ReLU."""

    channels: int
    kernel: int
    stride: int = 1
    padding: int = 0
    pool: int = 1


@dataclass(frozen=True)
class Network:
    """The shapes of a network in model/src/networks."""

    image: tuple[int, int, int]
    convolutions: list[Conv]
    dense: list[int]


def vgg_block(channels: int, depth: int) -> list[Conv]:
    return [Conv(channels, 3, padding=1)] * (depth - 1) + [Conv(channels, 3, padding=1, pool=2)]


NETWORKS = {
    "minionn": Network((28, 28, 1), [Conv(16, 5, pool=2), Conv(16, 5, pool=2)], [100, 10]),
    "lenet": Network((28, 28, 1), [Conv(20, 5, pool=2), Conv(50, 5, pool=2)], [500, 10]),
    "alexnet": Network(
        (33, 33, 3),
        [Conv(96, 11, 4, 9, pool=3), Conv(256, 5, padding=1, pool=3)]
        + [Conv(channels, 3, padding=1) for channels in (384, 384, 256)],
        [256, 256, 10],
    ),
    "vgg16": Network(
        (32, 32, 3),
        vgg_block(64, 2) + vgg_block(128, 2) + vgg_block(256, 3) + 2 * vgg_block(512, 3),
        [4096, 4096, 1000],
    ),
}


def seeded_arguments(network: Network) -> list[Array]:
    """An image, then the weights and the bias of each layer."""
    random = np.random.default_rng(61)
    side, _, channels = network.image
    shapes: list[tuple[int, ...]] = []
    for conv in network.convolutions:
        shapes.append((conv.kernel, conv.kernel, channels, conv.channels))
        side = (side + 2 * conv.padding - conv.kernel) // conv.stride + 1
        side = side if conv.pool == 1 else (side - conv.pool) // 2 + 1
        channels = conv.channels
    shapes += zip([side * side * channels, *network.dense], network.dense, strict=False)
    arguments = [random.uniform(-1, 1, (1, *network.image))]
    for shape in shapes:
        limit = np.sqrt(6 / np.prod(shape[:-1]))
        arguments += [random.uniform(-limit, limit, shape), random.uniform(-0.1, 0.1, shape[-1])]
    return [argument.astype(np.float32) for argument in arguments]


def forward(network: Network, x: Array, *parameters: Array) -> Array:
    layers = list(zip(parameters[::2], parameters[1::2], strict=True))
    for conv, (weights, bias) in zip(network.convolutions, layers, strict=False):
        padding, order = [(conv.padding, conv.padding)] * 2, ("NHWC", "HWIO", "NHWC")
        strides = (conv.stride, conv.stride)
        x = jax.lax.conv_general_dilated(x, weights, strides, padding, dimension_numbers=order)
        x = x + bias
        if conv.pool > 1:
            window = (1, conv.pool, conv.pool, 1)
            x = jax.lax.reduce_window(x, -jnp.inf, jax.lax.max, window, (1, 2, 2, 1), "VALID")
        x = jax.nn.relu(x)
    x = x.reshape(1, -1)
    *hidden, (weights, bias) = layers[len(network.convolutions) :]
    for hidden_weights, hidden_bias in hidden:
        x = jax.nn.relu(x @ hidden_weights + hidden_bias)
    return x @ weights + bias


# The sizes of `bench net bert`.
LAYERS, TOKENS, WIDTH, HEADS, HIDDEN = 6, 32, 768, 12, 3072


def encoder_arguments() -> list[Array]:
    """The embeddings, then for each layer six weights and two scales, each with its bias."""
    random = np.random.default_rng(61)
    arguments = [random.uniform(-1, 1, (TOKENS, WIDTH))]
    for _ in range(LAYERS):
        for rows, columns in [*[(WIDTH, WIDTH)] * 4, (WIDTH, HIDDEN), (HIDDEN, WIDTH)]:
            limit = np.sqrt(3 / rows)
            arguments += [random.uniform(-limit, limit, (rows, columns)), random.uniform(-0.1, 0.1, columns)]
        for _ in range(2):
            arguments += [random.uniform(0.9, 1.1, WIDTH), random.uniform(-0.1, 0.1, WIDTH)]
    return [argument.astype(np.float32) for argument in arguments]


def encode(x: Array, *parameters: Array) -> Array:
    """SPU gets GELU's tanh form, which is JAX's default."""

    def dense(x: Array, pair: tuple[Array, Array]) -> Array:
        return x @ pair[0] + pair[1]

    def normalize(x: Array, pair: tuple[Array, Array]) -> Array:
        centred = x - x.mean(-1, keepdims=True)
        return centred * jax.lax.rsqrt((centred * centred).mean(-1, keepdims=True)) * pair[0] + pair[1]

    pairs = list(zip(parameters[::2], parameters[1::2], strict=True))
    for layer in range(LAYERS):
        *projections, output, expand, contract, first, second = pairs[8 * layer : 8 * layer + 8]
        query, key, value = (dense(x, pair).reshape(TOKENS, HEADS, -1).swapaxes(0, 1) for pair in projections)
        shares = jax.nn.softmax(query @ key.swapaxes(1, 2) * (WIDTH // HEADS) ** -0.5)
        x = normalize(x + dense((shares @ value).swapaxes(0, 1).reshape(TOKENS, WIDTH), output), first)
        x = normalize(x + dense(jax.nn.gelu(dense(x, expand)), contract), second)
    return x


class Spu:
    """One network, compiled and shared among SPU's parties."""

    def __init__(self, name: str) -> None:
        def function(*values: Array) -> Array:
            return encode(*values) if name == "bert" else forward(NETWORKS[name], *values)

        arguments = encoder_arguments() if name == "bert" else seeded_arguments(NETWORKS[name])
        self.expected = np.asarray(function(*arguments))
        self.config = libspu.RuntimeConfig(
            protocol=libspu.ProtocolKind.ABY3, field=libspu.FieldType.FM64
        )
        secret = libspu.Visibility.VIS_SECRET
        self.executable, _ = frontend.compile(
            frontend.Kind.JAX,
            function,
            arguments,
            {},
            [f"in{index}" for index in range(len(arguments))],
            [secret] * len(arguments),
            lambda outputs: [f"out{index}" for index in range(len(outputs))],
        )
        self.io = api.Io(PARTIES, self.config)
        self.shares = [self.io.make_shares(argument, secret) for argument in arguments]

    def run(self, profile: bool) -> float:
        """The seconds that one inference takes. With `profile`, each party logs its traffic."""
        config, parties = libspu.RuntimeConfig(self.config), libspu.link.Desc()
        config.enable_pphlo_profile = profile
        for rank in range(PARTIES):
            parties.add_party(f"party{rank}", f"thread{rank}")

        def start(rank: int) -> Any:
            runtime = api.Runtime(libspu.link.create_mem(parties, rank), config)
            for name, shares in zip(self.executable.input_names, self.shares, strict=True):
                runtime.set_var(name, shares[rank])
            return runtime

        with ThreadPoolExecutor(PARTIES) as threads:
            runtimes = list(threads.map(start, range(PARTIES)))
            started = time.perf_counter()
            list(threads.map(lambda runtime: runtime.run(self.executable), runtimes))
            seconds = time.perf_counter() - started
        result = self.io.reconstruct([runtime.get_var("out0") for runtime in runtimes])
        if np.abs(result - self.expected).max() > 0.02 * np.abs(self.expected).max():
            sys.exit("SPU's result differs from floating point")
        return seconds

    def megabytes(self, log: Path) -> float:
        self.run(profile=True)
        sent = re.findall(r"total send bytes (\d+)", log.read_text())[-PARTIES:]
        if len(sent) < PARTIES:
            sys.exit("SPU did not log its traffic")
        return statistics.mean(map(int, sent)) / 1e6


def bench(binary: Path, name: str, parties: int, options: list[str]) -> Any:
    """The report of one inference, which the command checks itself."""
    command = [str(binary.resolve()), "bench", "net", name, "--parties", str(parties), "--json", *options]
    return json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout)


def seconds_and_megabytes(report: Any) -> tuple[float, float]:
    phases = [report["offline"], report["online"]]
    sent = sum(phase["sent_bytes_mean"] for phase in phases)
    return sum(phase["seconds"] for phase in phases), sent / 1e6


def draw(path: Path, name: str, three: dict[str, tuple[float, float]], eleven: Any) -> None:
    """`three` has each system's seconds and MB at 3 parties, and `eleven` is our report at 11."""
    from matplotlib import pyplot

    ours, spu = three["packshare with its checks"], three["SPU"]
    labels = {"paper": "Zhang et al., as published", "lxy24": "LXY24, as published"}
    published = {
        labels[row["system"]]: row["offline_mb"] + row["online_mb"] for row in eleven["published"]
    }
    panels = {
        "3 parties: seconds": {"packshare": ours[0], "SPU (ABY3)": spu[0]},
        "3 parties: MB that a party sends": {"packshare": ours[1], "SPU (ABY3)": spu[1]},
        "11 parties, of which 3 may collude: MB that a party sends": {
            "packshare": seconds_and_megabytes(eleven)[1],
            **published,
        },
    }
    pyplot.rcParams.update({"svg.fonttype": "none", "svg.hashsalt": "packshare", "font.size": 9})
    heights = [len(bars) for bars in panels.values()]
    figure, rows = pyplot.subplots(3, figsize=(7.5, 3.3), height_ratios=heights, layout="constrained")
    for axes, (title, bars) in zip(rows, panels.items(), strict=True):
        drawn = axes.barh(list(bars), list(bars.values()), color=["#0072b2", "#999999", "#999999"])
        axes.bar_label(drawn, fmt=lambda x: f"{x:,.0f}" if x >= 100 else f"{x:.3g}", padding=3)
        axes.set_title(title, loc="left", fontsize=9, fontweight="bold")
        axes.invert_yaxis()
        axes.set_xticks([])
        axes.tick_params(length=0)
        axes.set_frame_on(False)
    figure.suptitle(f"One private inference of {name.upper()}, with preprocessing. Shorter is better.")
    figure.supxlabel(
        "packshare has its overflow check and input guard on. It compares 24 bits, and the others 61 or 64.",
        fontsize=8,
    )
    figure.savefig(path, metadata={"Date": None, "Creator": None})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("networks", nargs="+", choices=[*NETWORKS, "bert"])
    parser.add_argument("--rounds", type=int, default=5, help="how often each contender runs")
    default_binary = Path(__file__).parent.parent / "target/release/packshare"
    parser.add_argument("--binary", type=Path, default=default_binary)
    parser.add_argument("--chart", type=Path, help="draw the last network in this SVG file")
    args = parser.parse_args()
    if args.rounds < 1:
        parser.error("--rounds must be at least 1")
    ours = {"packshare": [], "packshare with its checks": CHECKS}

    with tempfile.NamedTemporaryFile() as log:
        logging = libspu.logging.LogOptions()
        logging.enable_console_logger, logging.system_log_path = False, log.name
        libspu.logging.setup_logging(logging)
        print("| Network | System | Seconds | MB | SPU's time over this |\n|---|---|---|---|---|")
        for name in args.networks:
            spu = Spu(name)
            spu_megabytes = spu.megabytes(Path(log.name))
            runs: dict[str, list[tuple[float, float]]] = {system: [] for system in ["SPU", *ours]}
            for _ in range(args.rounds):
                runs["SPU"].append((spu.run(profile=False), spu_megabytes))
                for system, options in ours.items():
                    report = bench(args.binary, name, PARTIES, options)
                    runs[system].append(seconds_and_megabytes(report))
            medians = {system: statistics.median(s for s, _ in all) for system, all in runs.items()}
            for system, seconds in medians.items():
                ratio, megabytes = medians["SPU"] / seconds, runs[system][0][1]
                print(f"| {name} | {system} | {seconds:.3g} | {megabytes:.3g} | {ratio:.1f}× |")
    if args.chart:
        three = {system: (seconds, runs[system][0][1]) for system, seconds in medians.items()}
        draw(args.chart, name, three, bench(args.binary, name, 11, CHECKS))


if __name__ == "__main__":
    main()
