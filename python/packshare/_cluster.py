"""The owner and the client of a cluster, and a cluster to try them on."""

from __future__ import annotations

import atexit
import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

from . import _feeds, _native, _replies
from ._options import (
    ModelLike,
    PathLike,
    PublishOptions,
    ReadingOptions,
    TrialOptions,
    absolute,
    keywords,
    model_source,
)
from ._progress import Progress, shown
from ._replies import Outputs

if TYPE_CHECKING:
    from typing_extensions import Self, Unpack


class _Caller:
    def __init__(
        self,
        cluster: PathLike,
        key: PathLike,
        *,
        deadline: float = _native.DEFAULT_DEADLINE,
        timeout: float | None = None,
        progress: Progress = True,
    ) -> None:
        """Reads both files. It connects when it is first used, and again whenever it must.

        Args:
            cluster: The cluster file.
            key: The file of your secret key.
            deadline: How many seconds a party may stop answering before a call fails.
            timeout: How many seconds a whole call may take. There is no limit by default.
            progress: As in `InferenceSession`.
        """
        self._cluster, self._key = absolute(cluster), absolute(key)
        self._deadline, self._timeout, self._progress = deadline, timeout, progress
        self._opened: tuple[int, _native.Caller] | None = None
        self._native()

    def _native(self) -> _native.Caller:
        """The native half, which each process makes for itself from the files."""
        opened = self._opened
        if opened is None or opened[0] != os.getpid():
            native, notes = _native.Caller.open(
                self._cluster, self._key, self._deadline, self._timeout
            )
            _replies.warn(notes, depth=2)
            opened = self._opened = (os.getpid(), native)
        return opened[1]

    def status(self, *, require_models: bool = False) -> dict[str, Any]:
        """The state of each server and model, as `packshare status --json` prints it.

        It has the key `error` unless enough parties are ready in every replica and, with
        `require_models`, every model can be served there.
        """
        return self._native().status(require_models)

    def close(self) -> None:
        """Hangs up. A later call reads the files again, and connects anew."""
        self._opened = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __getstate__(self) -> dict[str, Any]:
        # Only the native half ever holds the key.
        return {**self.__dict__, "_opened": None}

    def __repr__(self) -> str:
        return f"packshare.{type(self).__name__}({self._cluster!r}, {self._key!r})"


class Owner(_Caller):
    """Publishes models to a cluster, as shares from which no party learns the weights."""

    def publish(
        self,
        name: str,
        model: ModelLike,
        *,
        calibrate: Any = None,
        **options: Unpack[PublishOptions],
    ) -> dict[str, Any]:
        """Publishes `model` as `name`, replacing any model of that name that is not another's.

        Args:
            name: What clients ask for.
            model: A path, its bytes, or an `onnx.ModelProto`.
            calibrate: Typical samples, from which each layer gets its scale. The scales are public.
            **options: Those of `packshare publish`, such as `reveal="label"` or `rate="1000/day"`.

        Returns:
            What `packshare publish --json` prints: the version, the inputs, their limits and more.
        """
        source, given = model_source(model), keywords(options, PublishOptions)
        calibration = [] if calibrate is None else _feeds.convert(calibrate)
        with shown(self._progress) as progress:
            report, notes = self._native().publish(name, source, given, calibration, progress)
        _replies.warn(notes)
        return report

    def remove(self, name: str) -> None:
        """Deletes the model `name` from every party."""
        self._native().remove(name)


class Client(_Caller):
    """Runs a cluster's models on inputs that no party sees.

    Threads may share one client, and their queries run side by side. A pickle of it holds the paths
    of its files and never its key, so the files must be at those paths wherever it is used.
    """

    def run(self, name: str, feeds: Any, **options: Unpack[ReadingOptions]) -> Outputs:
        """Runs the model `name`, and gives all its outputs in the model's order.

        Args:
            name: The model, as `status` lists it.
            feeds: As in `InferenceSession.run`.
            **options: How the samples are read, such as `pixel_range=(0, 1)`.
        """
        given = keywords(options, ReadingOptions)
        with shown(self._progress) as progress:
            arrays, notes = self._native().query(name, _feeds.convert(feeds), given, progress)
        _replies.warn(notes)
        return _replies.outputs(arrays)


class TrialCluster:
    """Real servers on loopback, with TLS and stores, for trying things out.

    They run in this process, which also holds every key, so they protect nothing. They are ready
    when this returns. `close`, the end of a `with` block or the end of the program stops them, and
    deletes their folder.

    Args:
        **options: `parties`, `threshold`, `spare` and `replicas` as in `packshare cluster init`,
            and `backend`.
    """

    cluster: Path
    """The cluster file."""
    owner_key: Path
    client_key: Path

    def __init__(self, **options: Unpack[TrialOptions]) -> None:
        trial = _native.Trial.start(keywords(options, TrialOptions))
        self._stop = trial.stop
        atexit.register(self._stop)
        self.cluster = trial.folder / "cluster.toml"
        self.owner_key, self.client_key = trial.folder / "owner.key", trial.folder / "client.key"

    def owner(self) -> Owner:
        """Its owner."""
        return Owner(self.cluster, self.owner_key)

    def client(self) -> Client:
        """Its client."""
        return Client(self.cluster, self.client_key)

    def close(self) -> None:
        """Stops the servers, and deletes their keys and stores."""
        self._stop()
        atexit.unregister(self._stop)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<packshare.TrialCluster in {self.cluster.parent}: it protects nothing>"
