from collections.abc import Callable
from pathlib import Path
from typing import TypeAlias, final

from ._feeds import Given

__all__ = ["VERSION", "Caller", "Session", "Trial", "main", "panic"]

_Feeds: TypeAlias = list[tuple[str | None, Given]]
_Progress: TypeAlias = Callable[[float, str], object] | None
_Reply: TypeAlias = tuple[str, list[bytearray]]

VERSION: str

def main(arguments: list[str]) -> int: ...
def panic(message: str) -> None: ...

@final
class Session:
    @staticmethod
    def open(
        model: str | bytes, flags: list[str], calibration: _Feeds
    ) -> tuple[Session, _Reply]: ...
    def run(self, feeds: _Feeds, progress: _Progress) -> _Reply: ...

@final
class Caller:
    @staticmethod
    def open(
        cluster: str, key: str, deadline: float, timeout: float | None
    ) -> tuple[Caller, _Reply]: ...
    def publish(
        self,
        name: str,
        model: str | bytes,
        flags: list[str],
        calibration: _Feeds,
        progress: _Progress,
    ) -> _Reply: ...
    def remove(self, name: str) -> None: ...
    def query(self, name: str, feeds: _Feeds, flags: list[str], progress: _Progress) -> _Reply: ...
    def status(self, require_models: bool) -> _Reply: ...

@final
class Trial:
    @staticmethod
    def start(flags: list[str]) -> Trial: ...
    @property
    def folder(self) -> Path: ...
    def stop(self) -> None: ...
