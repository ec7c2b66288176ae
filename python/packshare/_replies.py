"""The native module's replies as Python values."""

import json
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._errors import Note

# ONNX's other names for types are NumPy's too.
_DTYPES = {"float": "float32", "double": "float64", "bfloat16": "float32"}


@dataclass(frozen=True)
class NodeArg:
    """An input or output, as onnxruntime describes it."""

    name: str
    type: str
    """Such as `tensor(float)`."""
    shape: list[int | str | None]
    """A dynamic axis has its name, or None."""


class Outputs(list[NDArray[Any]]):
    """A list of a model's outputs, each with its samples along the first axis."""

    names: list[str]
    """The name of each."""
    class_names: list[str]
    """The model's own names for its classes, in the order of their scores, if it has any."""


def document(text: str, depth: int = 1) -> dict[str, Any]:
    """Parses a reply, and warns of its notes. The user's code is `depth` calls above the caller."""
    parsed: dict[str, Any] = json.loads(text)
    for note in parsed.pop("notes"):
        warnings.warn(note, Note, stacklevel=depth + 2)
    return parsed


def node_args(described: Iterable[Mapping[str, Any]]) -> list[NodeArg]:
    return [NodeArg(x["name"], f"tensor({x['element']})", list(x["shape"])) for x in described]


def outputs(
    reply: Mapping[str, Any], doubles: list[bytearray], names: Iterable[str] | None = None
) -> Outputs:
    """The arrays called `names`, or all. Their types are the interface's, if the reply has one."""
    described = reply["interface"]["outputs"] if "interface" in reply else reply["arrays"]
    found = {
        x["name"]: (x["shape"], y["element"], values)
        for x, y, values in zip(reply["arrays"], described, doubles)
    }
    result = Outputs()
    result.names, result.class_names = list(names or found), reply["class_names"]
    for name in result.names:
        shape, element, values = found[name]
        array = np.frombuffer(values, np.float64)
        if element == "string":
            array = np.array(result.class_names, object)[array.astype(np.intp)]
        else:
            array = array.astype(_DTYPES.get(element, element))
        result.append(array.reshape(shape))
    return result
