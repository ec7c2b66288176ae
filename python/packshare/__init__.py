"""Private neural-network inference across many servers.

`InferenceSession` plays every role on this machine, to show a model's results and costs:

    session = packshare.InferenceSession("model.onnx", parties=11)
    [logits] = session.run(None, {"input": x})

`Owner` and `Client` use a cluster of servers, and `TrialCluster` starts one on loopback.
"""

import os
import sys

from . import _native
from ._cluster import Client, Owner, TrialCluster
from ._errors import (
    BackendError,
    BusyError,
    Error,
    FileError,
    FixedPointOverflowError,
    InputError,
    InternalError,
    MemoryBudgetError,
    ModelError,
    NetworkError,
    Note,
    RefusedError,
    SettingsError,
)
from ._metadata import ModelMetadata
from ._replies import NodeArg, Outputs
from ._report import Phase, Report
from ._session import InferenceSession

__version__: str = _native.VERSION

__all__ = [
    "BackendError",
    "BusyError",
    "Client",
    "Error",
    "FileError",
    "FixedPointOverflowError",
    "InferenceSession",
    "InputError",
    "InternalError",
    "MemoryBudgetError",
    "ModelError",
    "ModelMetadata",
    "NetworkError",
    "NodeArg",
    "Note",
    "Outputs",
    "Owner",
    "Phase",
    "RefusedError",
    "Report",
    "SettingsError",
    "TrialCluster",
]

# Tracebacks and pickles then name the classes as users do.
for _name in __all__:
    globals()[_name].__module__ = __name__

# Mesa's layer for choosing the display's GPU prints a stray error where there is no display.
if sys.platform == "linux" and "XDG_RUNTIME_DIR" not in os.environ:
    os.environ.setdefault("NODEVICE_SELECT", "1")
