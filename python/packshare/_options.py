"""Keyword options. Each is named after a flag of the command line, and is parsed as that flag."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, Literal, Protocol, TypeAlias, TypedDict

from ._errors import SettingsError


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


_SWITCHES = {"tls", "per_layer", "simulate", "open"}
_ANSWERS = {"header", "total_row"}
_LISTS = {"mean", "std", "skip_columns", "select_outputs", "allow"}


def flags(options: Mapping[str, Any], known: Any) -> list[str]:
    """The flags for `options`, whose names must be keys of the TypedDict `known`."""
    names = known.__optional_keys__
    for name in options:
        if name not in names:
            raise TypeError(f"there is no option {name!r}; choose from {', '.join(sorted(names))}")
    return [
        f"--{name.replace('_', '-')}{suffix}"
        for name, value in options.items()
        if value is not None
        for suffix in _suffixes(name, value)
    ]


def _suffixes(name: str, value: Any) -> Iterator[str]:
    """What follows the flag, for each time that it is given."""
    if name in _SWITCHES | _ANSWERS and value not in (True, False):
        raise SettingsError(f"{name} must be True or False, not {value!r}")
    if name in _SWITCHES:
        yield from [""] if value else []
    elif name in _ANSWERS:
        yield "=yes" if value else "=no"
    elif name in _LISTS:
        entries = _entries(value)
        if name == "allow" and not entries:
            # With no flag at all, the model could be open to everybody.
            raise SettingsError("allow names no client; to admit every client, give open=True")
        yield from (f"={entry}" for entry in entries)
    elif name == "pixel_range":
        yield "=" + "..".join(_entries(value))
    elif name == "input_shape":
        shapes = value if isinstance(value, Mapping) else {"": value}
        yield from (f"={port}={'x'.join(_entries(shape))}" for port, shape in shapes.items())
    else:
        yield f"={value}"


def _entries(value: Any) -> list[str]:
    value = value.tolist() if hasattr(value, "tolist") else value
    is_list = isinstance(value, Iterable) and not isinstance(value, str)
    return [str(entry) for entry in (value if is_list else [value])]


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
