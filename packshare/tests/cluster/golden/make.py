"""Makes the golden stores: `python make.py PACKSHARE`, with the binary of release 0.1.0.

The stores must open in every later release, so the committed ones are never made anew. This
script records what they hold. It needs numpy, onnx and onnxruntime.
"""

import json
import subprocess
import sys
import tempfile
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import onnx
import onnxruntime
from onnx import TensorProto, helper, numpy_helper

HERE = Path(__file__).parent
# Five parties at threshold 1 pack two secrets on each polynomial.
PARTIES = 5
BASE_PORT = 7461
SAMPLES = 3
RANDOM = np.random.default_rng(1)


@dataclass
class Case:
    """A model under construction, whose input is "x" and whose last node gives its output."""

    name: str
    shape: list[int]
    magnitude: float = 1.0
    calibrated: bool = False
    output_type: int = TensorProto.FLOAT
    class_names: list[str] = field(default_factory=list)
    nodes: list[onnx.NodeProto] = field(default_factory=list)
    constants: list[TensorProto] = field(default_factory=list)

    def constant(self, values: Any, dtype: type = np.float32) -> str:
        name = f"c{len(self.constants)}"
        self.constants.append(numpy_helper.from_array(np.array(values, dtype), name))
        return name

    def weights(self, *shape: int) -> str:
        return self.constant(RANDOM.uniform(-0.8, 0.8, shape))

    def node(self, operator: str, *inputs: str, **attributes: Any) -> str:
        output = f"v{len(self.nodes)}"
        self.nodes.append(helper.make_node(operator, inputs, [output], **attributes))
        return output

    def dense(self, x: str, inputs: int, outputs: int) -> str:
        return self.node("Gemm", x, self.weights(inputs, outputs), self.weights(outputs))

    def samples(self, count: int) -> np.ndarray:
        values = RANDOM.uniform(-1, 1, [count, *self.shape[1:]]) * self.magnitude
        return np.round(values, 3)

    def onnx(self) -> bytes:
        x = helper.make_tensor_value_info("x", TensorProto.FLOAT, self.shape)
        y = helper.make_tensor_value_info(self.nodes[-1].output[-1], self.output_type, None)
        graph = helper.make_graph(self.nodes, self.name, [x], [y], self.constants)
        opsets = [helper.make_opsetid("", 17), helper.make_opsetid("ai.onnx.ml", 1)]
        return helper.make_model(graph, opset_imports=opsets, ir_version=8).SerializeToString()


def picture() -> Case:
    case = Case("picture", [1, 1, 6, 6])
    x = case.node("Conv", "x", case.weights(3, 1, 3, 3), case.weights(3), pads=[1, 1, 1, 1])
    x = case.node("MaxPool", case.node("Relu", x), kernel_shape=[2, 2], strides=[2, 2])
    x = case.node("Conv", x, case.weights(2, 3, 2, 2), case.weights(2))
    x = case.node("Flatten", case.node("GlobalAveragePool", case.node("Relu", x)))
    case.node("Softmax", case.dense(x, 2, 3))
    return case


def products() -> Case:
    case = Case("products", [1, 6])
    x = case.dense(case.dense("x", 6, 12), 12, 5)
    shuffled = case.node("Gather", x, case.constant([3, 0, 1, 4, 2], np.int64), axis=1)
    case.node("LogSoftmax", case.dense(case.node("Mul", x, shuffled), 5, 2))
    return case


def wide() -> Case:
    """The planner sums across slots only in a product with this many inputs."""
    case = Case("wide", [1, 4])
    x = case.node("Tile", case.node("Relu", "x"), case.constant([1, 350], np.int64))
    case.node("MatMul", x, case.weights(1400, 1))
    return case


def calibrated() -> Case:
    """Its three branches do not all read the input at the same scale."""
    case = Case("calibrated", [1, 4], magnitude=300.0, calibrated=True)
    branches = [case.node("Relu", "x"), case.node("Relu", case.dense("x", 4, 4))]
    squares = case.node("Mul", case.node("Mul", "x", "x"), case.constant(0.01))
    case.dense(case.node("Concat", *branches, squares, axis=1), 12, 3)
    return case


def named_classes() -> Case:
    case = Case("named-classes", [1, 4], class_names=["ash", "beech", "épicéa"])
    classifier = helper.make_node(
        "LinearClassifier",
        ["x"],
        ["label", "scores"],
        domain="ai.onnx.ml",
        coefficients=RANDOM.uniform(-1, 1, 12).tolist(),
        intercepts=RANDOM.uniform(-1, 1, 3).tolist(),
        classlabels_strings=case.class_names,
        post_transform="LOGISTIC",
    )
    case.nodes.append(classifier)
    case.node("Normalizer", "scores", domain="ai.onnx.ml", norm="L1")
    return case


def clear_functions() -> Case:
    case = Case("clear-functions", [1, 4])
    p = case.node("Sigmoid", case.dense("x", 4, 3))
    q = case.node("Sub", case.constant(1.0), p)
    total = case.node("ReduceSum", case.node("Abs", q), case.constant([1], np.int64))
    norms = [case.node("Normalizer", p, domain="ai.onnx.ml", norm=norm) for norm in ["L2", "MAX"]]
    case.node("Concat", case.node("Div", q, total), *norms, axis=1)
    return case


def labels() -> Case:
    case = Case("labels", [1, 4], output_type=TensorProto.INT64)
    scores = case.dense("x", 4, 3)
    first = case.node("ArgMax", scores, axis=1)
    last = case.node("ArgMax", scores, axis=1, select_last_index=1)
    label = case.node("Gather", case.constant([10, -20, 30], np.int64), first)
    case.node("Concat", label, last, axis=1)
    return case


CASES = [picture, products, wide, calibrated, named_classes, clear_functions, labels]


def expectation(case: Case, model: bytes) -> dict[str, Any]:
    session = onnxruntime.InferenceSession(model)
    samples = case.samples(SAMPLES)
    outputs = [session.run(None, {"x": x[None].astype(np.float32)})[0] for x in samples]
    return {
        "input": samples.ravel().tolist(),
        "output": np.round(np.array(outputs, np.float64), 5).ravel().tolist(),
        "class_names": case.class_names,
    }


def main(packshare: str) -> None:
    def call(*arguments: object) -> list[str]:
        return [packshare, *map(str, arguments)]

    def identity(key: str) -> list[object]:
        return ["--cluster", HERE / "cluster.toml", "--key", HERE / f"{key}.key"]

    size = ["--parties", PARTIES, "--threshold", 1, "--base-port", BASE_PORT]
    subprocess.run(call("cluster", "init", "--dir", HERE, *size), check=True)
    servers = [
        subprocess.Popen(call("serve", *identity(f"party{n}"), "--store", HERE / f"store{n}"))
        for n in range(1, PARTIES + 1)
    ]
    lines = []
    try:
        for make in CASES:
            case = make()
            with tempfile.TemporaryDirectory() as folder:
                model, typical = Path(folder, "model.onnx"), Path(folder, "typical.npy")
                model.write_bytes(case.onnx())
                np.save(typical, case.samples(50))
                options = ["--calibrate", typical] if case.calibrated else []
                publish = ["publish", *identity("owner"), "--name", case.name, "--model", model]
                subprocess.run(call(*publish, *options), check=True)
            lines.append(f'"{case.name}": {json.dumps(expectation(case, case.onnx()))}')
    finally:
        for server in servers:
            server.terminate()
            server.wait()
    for unneeded in [*HERE.glob("store*/lock"), HERE / "owner.key"]:
        unneeded.unlink()
    (HERE / "expected.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    main(sys.argv[1])
