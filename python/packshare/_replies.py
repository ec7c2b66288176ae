"""The native module's replies as Python values."""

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


def warn(notes: Iterable[str], depth: int = 1) -> None:
    """Warns of each note. The user's code is `depth` calls above the caller."""
    for note in notes:
        warnings.warn(note, Note, stacklevel=depth + 2)


def node_args(described: Iterable[Mapping[str, Any]]) -> list[NodeArg]:
    return [NodeArg(x["name"], f"tensor({x['element']})", list(x["shape"])) for x in described]


def outputs(
    given: Mapping[str, Any],
    declared: Iterable[Mapping[str, Any]] | None = None,
    names: Iterable[str] | None = None,
) -> Outputs:
    """The arrays called `names`, or all. They have the types that are `declared`, if any are."""
    found = {
        x["name"]: (x["shape"], y["element"], x["doubles"])
        for x, y in zip(given["arrays"], declared or given["arrays"])
    }
    result = Outputs()
    result.names, result.class_names = list(names or found), given["class_names"]
    for name in result.names:
        shape, element, values = found[name]
        array = np.frombuffer(values, np.float64)
        if element == "string":
            array = np.array(result.class_names, object)[array.astype(np.intp)]
        else:
            array = array.astype(_DTYPES.get(element, element))
        result.append(array.reshape(shape))
    return result
