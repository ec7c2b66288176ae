"""Makes these golden stores: `python make.py`, with the Python package of release 0.2.0.

The stores must open in every later release, so the committed ones are never made anew. This
script records what they hold. It needs onnx and onnxruntime too.
"""

import json
import shutil
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np
import onnx
import onnxruntime

import packshare

HERE = Path(__file__).parent
CASES = HERE.parents[1] / "cases"
COMMAND = [sys.executable, "-m", "packshare"]
# With one spare and a threshold of 1, six parties pack two secrets on each polynomial.
PARTIES = 6
RANDOM = np.random.default_rng(2)

Feeds = dict[str, np.ndarray]


def normal(*shape: int) -> np.ndarray:
    return np.round(RANDOM.normal(size=shape), 3).astype(np.float32)


def case(name: str) -> bytes:
    return (CASES / name / "model.onnx").read_bytes()


def parsed(text: str, **constants: np.ndarray) -> bytes:
    model = onnx.parser.parse_model('<ir_version: 9, opset_import: ["": 20]>' + text)
    model.graph.initializer.extend(onnx.numpy_helper.from_array(x, n) for n, x in constants.items())
    return bytes(model.SerializeToString())


def models() -> dict[str, tuple[bytes, Feeds, dict[str, Any]]]:
    """Each model with its samples, and the options that it is published with."""
    homes = {
        "width__cm_": np.array([[38.5], [np.nan], [61]], np.float32),
        "town": np.array([["Köln"], ["Oslo"], ["nowhere"]], object),
        "rooms": np.array([[2], [4], [5]]),
    }
    decisions = parsed(
        """decisions (float[N,4] x, bool[N,4] keep) => (bool[N,4] above, int64[N,2] at, float[N,2] top) {
            h = MatMul(x, w)  above = Greater(h, x)  kept = Where(keep, h, x)  top, at = TopK(kept, k)
        }""",
        w=normal(4, 4),
        k=np.array([2]),
    )
    attention = parsed(
        """attention (int64[N,5] ids, bool[N,1,5] keep) => (float[N,5,4] y, float[N,5,4] z) {
            e = Gather(table, ids)  n = LayerNormalization(e, scale)  k = Transpose<perm=[0,2,1]>(n)
            s = MatMul(n, k)  m = Where(keep, s, lowest)  p = Softmax<axis=-1>(m)  a = MatMul(p, e)
            g = Gelu(a)  y = Tanh(g)  z = Exp(g)
        }""",
        table=normal(70, 4),
        scale=normal(4),
        lowest=np.array(np.finfo(np.float32).min),
    )
    tokens = {"ids": RANDOM.integers(70, size=(3, 5)), "keep": normal(3, 1, 5) > -0.5}
    return {
        "attention": (attention, tokens, {}),
        "columns": (case("sk-text-columns"), homes, {"calibrate": homes}),
        "decisions": (decisions, {"x": normal(3, 4), "keep": normal(3, 4) > 0}, {}),
        "exact": (
            case("two-inputs"),
            {"a": normal(3, 4), "b": normal(3, 2)},
            {"rounding": "exact"},
        ),
        "limited": (
            case("features-then-label"),
            {"x": normal(3, 6)},
            {"reveal": "label", "allow": "sales", "rate": "5/day"},
        ),
    }


def expectation(model: bytes, feeds: Feeds, options: dict[str, Any]) -> list[list[Any]]:
    """onnxruntime's outputs, in its order and flattened."""
    outputs = onnxruntime.InferenceSession(model).run(None, feeds)
    arrays = [
        np.array([[*row.values()] for row in x]) if isinstance(x, list) else x for x in outputs
    ]
    arrays = [x if x.dtype == object else np.round(x.astype(float), 5) for x in arrays]
    return [x.ravel().tolist() for x in arrays[: 1 if "reveal" in options else None]]


def serve(party: int, replica: int) -> subprocess.Popen[bytes]:
    store = f"store{party}" if replica == 1 else f"second{party}"
    options = f"--cluster cluster.toml --key party{party}.key --store {store} --replica {replica}"
    return subprocess.Popen([*COMMAND, "serve", "--log=warn", *options.split()], cwd=HERE)


def main() -> None:
    size = f"--parties {PARTIES} --threshold 1 --spare 1 --replicas 2 --base-port 7471"
    subprocess.run([*COMMAND, "cluster", "init", "--dir", HERE, *size.split()], check=True)
    cluster = HERE / "cluster.toml"
    text = cluster.read_text().replace("[[owner]]", '[[owner]]\nname = "lab"')
    text = text.replace("[[client]]", '[[client]]\nname = "sales"')
    cluster.write_text(text.replace("[[party]]", '[[party]]\nname = "first"', 1))

    servers = {(p, r): serve(p, r) for p in range(1, PARTIES + 1) for r in (1, 2)}
    owner, lines = packshare.Owner(cluster, HERE / "owner.key"), []
    try:
        while any(server["state"] != "ready" for server in owner.status()["parties"]):
            time.sleep(0.1)
        for name, (model, feeds, options) in models().items():
            assert not owner.publish(name, model, **options)["missed"]
            given = {
                port: np.round(x.astype(float), 3) if x.dtype.kind == "f" else x
                for port, x in feeds.items()
            }
            text = json.dumps({port: x.tolist() for port, x in given.items()})
            (HERE / f"input-{name}.json").write_text(text.replace("NaN", "null") + "\n")
            lines.append(f'"{name}": {json.dumps(expectation(model, feeds, options))}')
        # The last party misses a removal, which the others' `decisions` then hold for it.
        owner.publish("removed", case("two-inputs"))
        servers[PARTIES, 1].terminate()
        servers[PARTIES, 1].wait()
        owner.remove("removed")
    finally:
        for server in servers.values():
            server.terminate()
        for server in servers.values():
            server.wait()
    for folder in HERE.glob("second*"):
        shutil.rmtree(folder)
    for unneeded in [*HERE.glob("store*/lock"), HERE / "owner.key"]:
        unneeded.unlink()
    (HERE / "expected.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    main()
