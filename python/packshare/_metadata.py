"""What a model's file says about itself, read without loading its weights."""

import mmap
import os
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TypeAlias

_Data: TypeAlias = bytes | mmap.mmap

# The numbers of fields in ONNX's ModelProto and GraphProto.
_MODEL_TEXTS = {2: "producer_name", 4: "domain", 6: "description"}
_GRAPH_TEXTS = {2: "graph_name", 10: "graph_description"}
_VERSION, _GRAPH, _PROPERTY = 5, 7, 14


@dataclass
class ModelMetadata:
    """A model's description, as onnxruntime gives it."""

    producer_name: str = ""
    graph_name: str = ""
    domain: str = ""
    description: str = ""
    graph_description: str = ""
    version: int = 2**63 - 1
    """As in onnxruntime, it is the largest int64 if the model has none."""
    custom_metadata_map: dict[str, str] = field(default_factory=dict)


def read(model: str | bytes) -> ModelMetadata | None:
    """The metadata of a model that has been opened, unless its file cannot be read again."""
    try:
        if isinstance(model, bytes):
            return _parse(model)
        if not os.path.isfile(model):
            return None
        with (
            open(model, "rb") as file,
            mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data,
        ):
            return _parse(data)
    except (OSError, ValueError, IndexError):
        return None


def _parse(data: _Data) -> ModelMetadata:
    def text(span: slice) -> str:
        return data[span].decode(errors="replace")

    def parts(span: slice) -> dict[int, slice]:
        return {number: part for number, part in _fields(data, span) if isinstance(part, slice)}

    metadata = ModelMetadata()
    for number, value in _fields(data, slice(0, len(data))):
        if isinstance(value, int):
            if number == _VERSION:
                metadata.version = (value + 2**63) % 2**64 - 2**63
        elif number in _MODEL_TEXTS:
            setattr(metadata, _MODEL_TEXTS[number], text(value))
        elif number == _GRAPH:
            for inner, part in parts(value).items():
                if inner in _GRAPH_TEXTS:
                    setattr(metadata, _GRAPH_TEXTS[inner], text(part))
        elif number == _PROPERTY:
            key, content = (text(parts(value).get(inner, slice(0))) for inner in (1, 2))
            metadata.custom_metadata_map[key] = content
    return metadata


def _fields(data: _Data, span: slice) -> Iterator[tuple[int, int | slice]]:
    """Each field of a protobuf message: its number, and its integer or where its bytes are."""
    at = span.start
    while at < span.stop:
        key, at = _varint(data, at)
        number, kind = divmod(key, 8)
        if kind in (1, 5):
            at += 8 if kind == 1 else 4
        elif kind == 0:
            value, at = _varint(data, at)
            yield number, value
        elif kind == 2:
            length, at = _varint(data, at)
            yield number, slice(at, at + length)
            at += length
        else:
            raise ValueError("ONNX has no groups")


def _varint(data: _Data, start: int) -> tuple[int, int]:
    """The integer at `start`, and where it ends."""
    value = 0
    for index in range(10):
        value |= (data[start + index] & 127) << 7 * index
        if data[start + index] < 128:
            return value, start + index + 1
    raise ValueError("an integer is too long")
