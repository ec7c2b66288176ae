"""Models, and onnxruntime as the reference."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import onnxruntime
from onnx import TensorProto, helper, numpy_helper

ROOT = Path(__file__).resolve().parents[2]
CASES = ROOT / "packshare/tests/cases"
EXAMPLES = ROOT / "python/examples"
MNIST = ROOT / "packshare/assets/minionn-mnist.onnx"
DIGIT = ROOT / "packshare/assets/digit.png"
COMMAND = [sys.executable, "-m", "packshare"]


def model(nodes, inputs, outputs, **constants):
    """`inputs` and `outputs` map names to shapes, or to pairs of an element type and a shape."""

    def declare(name, kind):
        element, shape = kind if isinstance(kind, tuple) else (TensorProto.FLOAT, kind)
        return helper.make_tensor_value_info(name, element, shape)

    graph = helper.make_graph(
        [helper.make_node(op, given.split(), [made]) for made, op, given in nodes],
        "test",
        [declare(*port) for port in inputs.items()],
        [declare(*port) for port in outputs.items()],
        [numpy_helper.from_array(value, name) for name, value in constants.items()],
    )
    opsets = [helper.make_opsetid("", 17)]
    return helper.make_model(graph, opset_imports=opsets, ir_version=8).SerializeToString()


def normal(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape).astype(np.float32)


def perceptron(width=4, seed=1):
    nodes = [("h", "MatMul", "x w"), ("r", "Relu", "h"), ("y", "MatMul", "r v")]
    weights = {"w": normal(width, 8, seed=seed), "v": normal(8, 3, seed=seed + 1)}
    return model(nodes, {"x": ["N", width]}, {"y": ["N", 3]}, **weights)


def reference(source, feeds, names=None):
    """onnxruntime's outputs, with a ZipMap as an array."""
    outputs = onnxruntime.InferenceSession(source).run(names, dict(feeds))
    return [
        np.float32([list(row.values()) for row in output]) if isinstance(output, list) else output
        for output in outputs
    ]


def assert_close(outputs, expected, tolerance=0.003):
    assert len(outputs) == len(expected)
    for output, wanted in zip(outputs, expected):
        assert (output.shape, output.dtype) == (wanted.shape, wanted.dtype)
        if wanted.dtype.kind == "f":
            scale = max(1, np.abs(wanted).max())
            np.testing.assert_allclose(output, wanted, rtol=0, atol=tolerance * scale)
        else:
            np.testing.assert_array_equal(output, wanted)


def run(*command, **options):
    """The standard output of a command that must succeed."""
    done = subprocess.run(
        list(map(str, command)), capture_output=True, text=True, timeout=900, check=False, **options
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout
