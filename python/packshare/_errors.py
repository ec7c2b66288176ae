"""One exception for each kind of failure. Their messages are the command line's."""


class Error(Exception):
    """Any failure of packshare."""

    party: int | None = None
    """The party that failed or refused, from 1, if one is known."""

    retryable: bool = False
    """Whether the same call may succeed later, as when a party is restarting."""


class SettingsError(Error, ValueError):
    """The options are impossible or contradict each other."""


class FileError(Error, OSError):
    """A file could not be read or written."""


class ModelError(Error, ValueError):
    """The model is damaged, too large, unsupported or not published."""


class InputError(Error, ValueError):
    """The input is damaged, out of range or does not fit the model."""


class BackendError(Error):
    """The backend is missing from this machine, or failed."""


class NetworkError(Error, ConnectionError):
    """A connection failed, or a party did not answer in time."""


class MemoryBudgetError(Error):
    """The run does not fit in the memory budget."""


class FixedPointOverflowError(Error, OverflowError):
    """A hidden value left its fixed-point range, so there is no result."""


class RefusedError(Error):
    """A party refused the key or the request, or has another cluster file or release."""


class BusyError(Error):
    """The cluster has too much to do, or this client has used up its rate. Try again later."""


class InternalError(Error):
    """A fault in packshare itself."""


class Note(UserWarning):
    """What the command line prints as a note, such as that a model was calibrated on the input."""


_CLASSES: dict[str, type[Error]] = {
    "Settings": SettingsError,
    "File": FileError,
    "Model": ModelError,
    "Input": InputError,
    "Backend": BackendError,
    "Network": NetworkError,
    "Memory": MemoryBudgetError,
    "Overflow": FixedPointOverflowError,
    "Refused": RefusedError,
    "Busy": BusyError,
    "Panic": InternalError,
}


def make(kind: str, message: str, party: int | None, retryable: bool) -> Error:
    """The exception for an error of the native module."""
    error = _CLASSES.get(kind, Error)(message)
    error.party, error.retryable = party, retryable
    return error
