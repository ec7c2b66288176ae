"""Inference with every role on this machine."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NoReturn

from . import _feeds, _metadata, _native, _replies
from ._errors import FileError, SettingsError
from ._metadata import ModelMetadata
from ._options import ModelLike, SessionOptions, keywords, model_source
from ._progress import Progress, shown
from ._replies import NodeArg, Outputs
from ._report import Report

if TYPE_CHECKING:
    from typing_extensions import Self, Unpack


class InferenceSession:
    """Runs an ONNX model under secret sharing, with the interface of onnxruntime's class.

    This process plays the parties, the model's owner and the client. That protects nobody, but
    gives a cluster's results and traffic. The first run shares the weights, and later runs use
    those shares. Runs from several threads take turns.

    Args:
        path_or_bytes: The model: a path, its bytes, or an `onnx.ModelProto`.
        sess_options, providers, provider_options: Ignored, so that code for onnxruntime runs
            unchanged.
        calibrate: Typical samples, in any form that `run` takes, from which each layer gets its
            scale. Without them or `fraction_bits`, the scales follow the input if they must.
        progress: Whether long runs show their progress, or a function that is called with the
            fraction done and the activity.
        **options: Those of `packshare infer`, such as `parties=11`, `threshold=3` or `link="wan"`.
            `simulate=True` computes the fixed-point result in the clear instead, which is much
            faster and protects nothing.
    """

    report: Report | None
    """The report of the last run that succeeded."""

    def __init__(
        self,
        path_or_bytes: ModelLike,
        sess_options: object = None,
        providers: object = None,
        provider_options: object = None,
        *,
        calibrate: Any = None,
        progress: Progress = True,
        **options: Unpack[SessionOptions],
    ) -> None:
        calibration = [] if calibrate is None else _feeds.convert(calibrate)
        model = model_source(path_or_bytes)
        native, self._interface, notes = _native.Session.open(
            model, keywords(options, SessionOptions), calibration
        )
        _replies.warn(notes)
        self._native: _native.Session | None = native
        self._metadata = _metadata.read(model)
        self._progress = progress
        self._simulates = bool(options.get("simulate"))
        self.report = None

    def get_inputs(self) -> list[NodeArg]:
        """The model's inputs."""
        return _replies.node_args(self._interface["inputs"])

    def get_outputs(self) -> list[NodeArg]:
        """The outputs that `run` gives, in its order."""
        return _replies.node_args(self._interface["outputs"])

    def get_providers(self) -> list[str]:
        """The one provider that stands for packshare. The `backend` option chooses the hardware."""
        return ["PackshareExecutionProvider"]

    def get_modelmeta(self) -> ModelMetadata:
        """The model's names, descriptions, version and custom properties."""
        if self._metadata is None:
            raise FileError("the model's file could be read only once; give the session its bytes")
        return self._metadata

    def run(
        self, output_names: Sequence[str] | None, input_feed: Any, run_options: object = None
    ) -> Outputs:
        """Runs the model, with fresh preprocessing.

        Args:
            output_names: The outputs to return, or None for all.
            input_feed: A dict from each input's name to an array, a list, a tensor or a `Path`.
                A DataFrame gives the inputs by its column names. A lone input needs no dict.
            run_options: Ignored, as `providers` is.
        """
        if self._native is None:
            raise SettingsError("the session is closed")
        self._check_names(output_names)
        with shown(self._progress) as progress:
            run, notes = self._native.run(_feeds.convert(input_feed), progress)
        _replies.warn(notes)
        self._interface = run["interface"]
        self.report = Report(run["figures"], run["text"], run["html"], self._simulates)
        # A model with dynamic axes shows only in a run which outputs it cannot compute.
        self._check_names(output_names)
        return _replies.outputs(run["outputs"], self._interface["outputs"], output_names)

    def _check_names(self, names: Sequence[str] | None) -> None:
        if names is not None and not isinstance(names, (list, tuple)):
            raise TypeError("give a list of output names or None first: run(None, feeds)")
        known = [output["name"] for output in self._interface["outputs"]]
        for name in names or []:
            if name not in known:
                others = ", ".join(map(repr, known))
                raise SettingsError(f"the model has no output {name!r}, only {others}")

    def close(self) -> None:
        """Frees the parties and their shares now, and not when the session is collected."""
        self._native = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __reduce__(self) -> NoReturn:
        raise TypeError("an InferenceSession cannot be pickled or copied; make one in each process")

    def __repr__(self) -> str:
        if self._simulates:
            return "<packshare.InferenceSession: simulated in the clear, so it protects nothing>"
        return "<packshare.InferenceSession: one process plays every role>"
