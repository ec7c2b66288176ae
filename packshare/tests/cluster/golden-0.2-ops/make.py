"""Makes these golden stores: `python make.py PACKSHARE`, with the binary of release 0.2.0.

Their plans use every operation, both gadgets and both roundings. The stores must open in every
later release, so the committed ones are never made anew. This script records what they hold. It
needs numpy, onnx and onnxruntime.
"""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
import onnx
import onnxruntime

HERE = Path(__file__).resolve().parent
# With one spare and a threshold of 1, six parties pack two secrets on each polynomial.
PARTIES = 6
RANDOM = np.random.default_rng(3)

Feeds = dict[str, np.ndarray]


def normal(*shape: int) -> np.ndarray:
    return np.round(RANDOM.normal(size=shape), 3).astype(np.float32)


def parsed(text: str, **constants: np.ndarray) -> bytes:
    model = onnx.parser.parse_model('<ir_version: 9, opset_import: ["": 20]>' + text)
    model.graph.initializer.extend(onnx.numpy_helper.from_array(x, n) for n, x in constants.items())
    return bytes(model.SerializeToString())


def models() -> dict[str, tuple[bytes, Feeds, str]]:
    """Each model with its samples, and the flags that it is published with."""
    attention = parsed(
        """attention (float[N,5,4] x) => (float[N,5,2] y) {
            k = Transpose<perm=[0,2,1]>(x)  s = MatMul(x, k)  p = Softmax<axis=-1>(s)
            a = MatMul(p, x)  g = Gelu(a)  y = MatMul(g, w)
        }""",
        w=normal(4, 2),
    )
    picture = parsed(
        """picture (float[N,1,4,4] x) => (float[N,3] y) {
            c = Conv<pads=[1,1,1,1]>(x, f, b)  r = Relu(c)
            m = MaxPool<kernel_shape=[2,2], strides=[2,2]>(r)  d = Conv(m, e)  q = Relu(d)
            a = GlobalAveragePool(q)  l = Flatten(a)  y = MatMul(l, w)
        }""",
        f=normal(3, 1, 3, 3),
        b=normal(3),
        e=normal(2, 3, 1, 1),
        w=normal(2, 3),
    )
    decisions = parsed(
        """decisions (float[N,4] x) => (bool[N,4] above, int64[N,2] at, float[N,2] top) {
            h = MatMul(x, w)  above = Greater(h, x)  top, at = TopK(h, k)
        }""",
        w=normal(4, 4),
        k=np.array([2]),
    )
    # The planner sums across slots only in a product with this many inputs.
    wide = parsed(
        "wide (float[N,4] x) => (float[N,1] y) { r = Relu(x)  t = Tile(r, times)  y = MatMul(t, w) }",
        times=np.array([1, 350]),
        w=normal(1400, 1) / 8,
    )
    perceptron = parsed(
        """perceptron (float[N,4] x) => (float[N,3] y) {
            h = MatMul(x, w)  r = Relu(h)  y = MatMul(r, v)
        }""",
        w=normal(4, 4),
        v=normal(4, 3),
    )
    return {
        "attention": (attention, {"x": normal(2, 5, 4)}, ""),
        "decisions": (decisions, {"x": normal(3, 4)}, ""),
        "exact": (picture, {"x": normal(3, 1, 4, 4)}, "--rounding exact"),
        "limited": (perceptron, {"x": normal(3, 4)}, "--allow sales --rate 5/day"),
        # The window ends past what the binary gadget can see.
        "prime": (perceptron, {"x": normal(3, 4)}, "--window-bits 32"),
        "wide": (wide, {"x": normal(3, 4)}, ""),
    }


def rounded(x: np.ndarray, digits: int) -> Any:
    return np.round(x.astype(float), digits).tolist()


def main(packshare: str) -> None:
    def call(words: str, check: bool = True) -> subprocess.CompletedProcess[str]:
        command = [packshare, *words.split()]
        return subprocess.run(command, cwd=HERE, stdout=subprocess.PIPE, text=True, check=check)

    def serve(party: int) -> subprocess.Popen[bytes]:
        flags = f"--cluster cluster.toml --key party{party}.key --store store{party} --log warn"
        return subprocess.Popen([packshare, "serve", *flags.split()], cwd=HERE)

    def publish(name: str, model: bytes, flags: str) -> None:
        with tempfile.NamedTemporaryFile(suffix=".onnx") as file:
            Path(file.name).write_bytes(model)
            done = call(f"publish {owner} --name {name} --model {file.name} --json {flags}")
        assert not json.loads(done.stdout)["missed"]

    call(f"cluster init --dir . --parties {PARTIES} --threshold 1 --spare 1 --base-port 7491")
    cluster, owner = HERE / "cluster.toml", "--cluster cluster.toml --key owner.key"
    text = cluster.read_text().replace("[[owner]]", '[[owner]]\nname = "lab"')
    text = text.replace("[[client]]", '[[client]]\nname = "sales"')
    cluster.write_text(text + "\n" + call("keygen --out other.key --name other").stdout)

    servers, lines = [serve(party) for party in range(1, PARTIES + 1)], []
    try:
        while call(f"status {owner} --json", check=False).stdout.count('"ready": true') < PARTIES:
            time.sleep(0.1)
        for name, (model, feeds, flags) in models().items():
            publish(name, model, flags)
            given = {port: rounded(x, 3) for port, x in feeds.items()}
            (HERE / f"input-{name}.json").write_text(json.dumps(given) + "\n")
            outputs = onnxruntime.InferenceSession(model).run(None, feeds)
            lines.append(f'"{name}": {json.dumps([rounded(x.ravel(), 5) for x in outputs])}')
        # The last party misses a removal, which the others' `decisions` then hold for it.
        publish("removed", models()["limited"][0], "")
        servers[-1].terminate()
        servers[-1].wait()
        call(f"remove {owner} --name removed")
    finally:
        for server in servers:
            server.terminate()
        for server in servers:
            server.wait()
    for lock in HERE.glob("store*/lock"):
        lock.unlink()
    (HERE / "expected.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    main(sys.argv[1])
