from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeAlias, final

from ._feeds import Given

__all__ = ["DEFAULT_DEADLINE", "VERSION", "Caller", "Session", "Trial", "main", "panic"]

_Feeds: TypeAlias = list[tuple[str | None, Given]]
_Progress: TypeAlias = Callable[[float, str], object] | None
_Dict: TypeAlias = dict[str, Any]
_Notes: TypeAlias = list[str]

DEFAULT_DEADLINE: int
VERSION: str

def main(arguments: list[str]) -> int: ...
def panic(message: str) -> None: ...

@final
class Session:
    @staticmethod
    def open(
        model: str | bytes, keywords: _Dict, calibration: _Feeds
    ) -> tuple[Session, _Dict, _Notes]: ...
    def run(self, feeds: _Feeds, progress: _Progress) -> tuple[_Dict, _Notes]: ...

@final
class Caller:
    @staticmethod
    def open(
        cluster: str, key: str, deadline: float, timeout: float | None
    ) -> tuple[Caller, _Notes]: ...
    def publish(
        self,
        name: str,
        model: str | bytes,
        keywords: _Dict,
        calibration: _Feeds,
        progress: _Progress,
    ) -> tuple[_Dict, _Notes]: ...
    def remove(self, name: str) -> None: ...
    def query(
        self, name: str, feeds: _Feeds, keywords: _Dict, progress: _Progress
    ) -> tuple[_Dict, _Notes]: ...
    def status(self, require_models: bool) -> _Dict: ...

@final
class Trial:
    @staticmethod
    def start(keywords: _Dict) -> Trial: ...
    @property
    def folder(self) -> Path: ...
    def stop(self) -> None: ...
