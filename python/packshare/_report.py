"""What a run cost, and how close it came to the model in floating point."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any


@dataclass(frozen=True)
class Phase:
    """The time and traffic of one phase. Bytes are those that a party sends, framing included."""

    seconds: float
    rounds: int
    sent_bytes_mean: int
    sent_bytes_max: int
    payload_bytes_mean: int
    cpu_seconds: float
    kernel_seconds: float
    prg_seconds: float
    network_seconds: float


class Report:
    """The report of one run. It prints as text, and a notebook shows it as a table."""

    parties: int
    threshold: int
    samples: int
    simulated: bool
    """Whether the run was only simulated in the clear. It then has no phases."""
    setup: Phase | None
    """Sharing the weights. It is all zeros if the parties had them from an earlier run."""
    offline: Phase | None
    """Preprocessing, which sees no input."""
    online: Phase | None
    """From sharing the input to opening the output."""
    largest_difference: float
    """How far the result is from the model's in floating point."""
    calibration_note: str | None
    """Why this run calibrated the model on its input, if it did."""

    def __init__(self, figures: Mapping[str, Any], text: str, html: str, simulated: bool) -> None:
        self._figures: dict[str, Any] = {
            "calibration_note": None,
            **figures,
            "simulated": simulated,
        }
        self._text, self._html = text, html
        for name in ("parties", "threshold", "samples", "simulated", "calibration_note"):
            setattr(self, name, self._figures[name])
        for name in ("setup", "offline", "online"):
            phase = self._figures.get(name)
            setattr(self, name, phase and Phase(*(phase[field.name] for field in fields(Phase))))
        self.largest_difference = self._figures["reference"]["largest_difference"]

    def to_dict(self) -> dict[str, Any]:
        """Every figure, under the names that `packshare infer --json` gives them."""
        return copy.deepcopy(self._figures)

    def __repr__(self) -> str:
        return self._text

    def _repr_html_(self) -> str:
        return self._html
