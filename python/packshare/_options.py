"""Keyword options. Each is named after a flag of the command line, and takes its values."""

import os
from collections.abc import Mapping, Sequence
from typing import Any, Literal, Protocol, TypeAlias, TypedDict


class _ModelProto(Protocol):
    def SerializeToString(self) -> bytes: ...


PathLike: TypeAlias = str | os.PathLike[str]
ModelLike: TypeAlias = PathLike | bytes | bytearray | memoryview | _ModelProto


class ReadingOptions(TypedDict, total=False):
    """How samples are read."""

    pixel_range: tuple[float, float] | None
    mean: float | Sequence[float] | None
    std: float | Sequence[float] | None
    resize: Literal["crop", "stretch"] | None
    background: Literal["white", "black"] | None
    channels: Literal["first", "last"] | None
    skip_columns: str | Sequence[str | int] | None
    decimal: Literal["point", "comma"] | None
    header: bool | None
    total_row: bool | None
    sheet: str | None


class _ModelOptions(ReadingOptions, total=False):
    select_outputs: str | Sequence[str] | None
    reveal: Literal["scores", "label"] | None
    input_shape: Sequence[int | None] | Mapping[str, Sequence[int | None]] | None
    fraction_bits: int | None
    weight_bits: int | None
    window_bits: int | None
    rounding: Literal["random", "exact"] | None


class SessionOptions(_ModelOptions, total=False):
    """The options of `packshare infer`."""

    parties: int | None
    threshold: int | None
    protocol: Literal["fused", "paper"] | None
    backend: str | None
    memory: int | str | None
    link: str | None
    tls: bool
    per_layer: bool
    simulate: bool


class PublishOptions(_ModelOptions, total=False):
    """The options of `packshare publish`."""

    allow: str | Sequence[str] | None
    rate: str | None
    open: bool


class TrialOptions(TypedDict, total=False):
    """The options of `packshare cluster init`, and the servers' backend."""

    parties: int | None
    threshold: int | None
    spare: int | None
    replicas: int | None
    backend: str | None


def keywords(options: Mapping[str, Any], known: Any) -> dict[str, Any]:
    """`options` for the native module, if their names are keys of the TypedDict `known`."""
    names = known.__optional_keys__
    for name in options:
        if name not in names:
            raise TypeError(f"there is no option {name!r}; choose from {', '.join(sorted(names))}")
    return dict(options)


def absolute(path: PathLike) -> str:
    """A path that means the same after the working directory has changed."""
    return os.path.join(os.getcwd(), os.fsdecode(path))


def model_source(model: ModelLike) -> str | bytes:
    """A model's path, or its contents."""
    if isinstance(model, (str, os.PathLike)):
        return absolute(model)
    if isinstance(model, (bytes, bytearray, memoryview)):
        return bytes(model)
    if hasattr(model, "SerializeToString"):
        return model.SerializeToString()
    raise TypeError(
        f"a model is a path, bytes or an onnx.ModelProto, not {type(model).__name__}; "
        "export it with torch.onnx.export or skl2onnx.to_onnx"
    )
