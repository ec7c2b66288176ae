"""Builds small models, and records what onnxruntime makes of them."""

import zlib
from typing import Any

import numpy as np
import onnx
import onnx.parser
import onnxruntime
from onnx import numpy_helper

SAMPLES = 3
# The fields of each case, by their tags in cases.rs.
cases: list[list[tuple[int, bytes]]] = []


def field(tag: int, payload: bytes) -> bytes:
    """A length-delimited protobuf field."""
    head, length = [tag << 3 | 2], len(payload)
    while length >= 128:
        head.append(length & 127 | 128)
        length >>= 7
    return bytes([*head, length]) + payload


def build(opset: int, inputs: str, nodes: str, outputs: str, seed: int, tensors: dict[str, Any]) -> onnx.ModelProto:
    header = f'<ir_version: 8, opset_import: ["": {opset}, "ai.onnx.ml": 1]>'
    model = onnx.parser.parse_model(f"{header} g ({inputs}) => ({outputs}) {{ {nodes} }}")
    random = np.random.default_rng(seed)
    for name, value in tensors.items():
        if isinstance(value, tuple):
            value = np.asarray(random.uniform(0.2 if name == "positive" else -1, 1, value), np.float32)
        elif isinstance(value, (list, int)):
            value = np.array(value, np.int64)
        tensor = value if isinstance(value, onnx.TensorProto) else numpy_helper.from_array(value)
        tensor.name = name
        model.graph.initializer.append(tensor)
    return model


def text_code(text: str) -> int:
    """The number that stands for a text in a sample."""
    state = 0xCBF29CE484222325
    for byte in text.encode():
        state = (state ^ byte) * 0x100000001B3 % 2**64
    return (state ^ state >> 32) * 0x9E3779B97F4A7C15 % 2**64 >> 24


def as_numbers(value: Any) -> np.ndarray:
    """An input or output of onnxruntime as packshare holds it."""
    if isinstance(value, list):
        return np.array([list(row.values()) for row in value])
    return np.asarray(np.vectorize(text_code)(value) if value.dtype == object else value, np.float64)


def runs(name: str, opset: int, x: str, nodes: str, outputs: str = "float[] y", *, compared: str = "y",
         given: dict[str, Any] | None = None, **tensors: Any) -> None:
    """`x` is the type of the one input, or lists several. Those that are not `given` are random."""
    seed, inputs = zlib.crc32(name.encode()), x if " " in x else f"{x} x"
    model, retrained = (build(opset, inputs, nodes, outputs, seed + i, tensors).SerializeToString() for i in (0, 1))
    random, feeds, samples = np.random.default_rng(seed), {}, 1
    for declared in onnx.load_from_string(model).graph.input:
        dtype = onnx.helper.tensor_dtype_to_np_dtype(declared.type.tensor_type.elem_type)
        sizes = [size.dim_value for size in declared.type.tensor_type.shape.dim]
        value = random.normal(size=[size or SAMPLES for size in sizes])
        value = {"u": abs(value) * 40, "i": value * 3, "b": value > 0}.get(dtype.kind, value)
        feeds[declared.name] = np.array((given or {}).get(declared.name, value), dtype)
        samples = samples if sizes[0] else len(feeds[declared.name])
    expected = [as_numbers(value) for value in onnxruntime.InferenceSession(model).run(compared.split(), feeds)]
    sample, result = (np.hstack([as_numbers(a).reshape(samples, -1) for a in arrays]) for arrays in (feeds.values(), expected))
    parts = [name.encode(), model, retrained, sample.astype("<f8").tobytes(), result.astype("<f4").tobytes()]
    parts.append(np.array(expected[0].shape, "<u4").tobytes())
    cases.append([*enumerate(parts, 1), *((8, output.encode()) for output in compared.split())])


def refused(name: str, words: list[str], inputs: str, nodes: str, opset: int = 19, **tensors: Any) -> None:
    model = build(opset, inputs, nodes, "float[] y", 0, tensors).SerializeToString()
    cases.append([(1, name.encode()), (2, model), *((7, word.encode()) for word in words)])


def floats(*values: float) -> np.ndarray:
    return np.array(values, np.float32)
