"""The errors that users see. Each gives the file, the line, the cause and the remedy."""

import errno
import resource
from os import PathLike

OUT_OF_MEMORY = (
    "there is not enough memory. Raise the job's limit (ulimit -v, or the scheduler's), or process"
    " fewer passes at once with --jobs"
)
# How the dynamic loader and `threading` report that they could not get memory.
_NO_MEMORY_MESSAGES = ("failed to map segment", "cannot allocate memory", "can't start new thread")


def is_out_of_memory(error: BaseException | None) -> bool:
    """Return whether an error, or one that caused it, is due to a lack of memory."""
    if error is None:
        return False
    if isinstance(error, MemoryError) or getattr(error, "errno", None) == errno.ENOMEM:
        return True
    if "load CSPICE" in str(error):  # SpiceyPy hides the loader's reason
        return resource.getrlimit(resource.RLIMIT_AS)[0] != resource.RLIM_INFINITY
    is_named = any(message in str(error).lower() for message in _NO_MEMORY_MESSAGES)
    return is_named or is_out_of_memory(error.__cause__)


class IfmsRangeError(Exception):
    """The base of every error that this package raises on purpose."""

    def __init__(
        self,
        cause: str,
        remedy: str,
        path: str | PathLike[str] | None = None,
        line: int | None = None,
    ) -> None:
        super().__init__(cause, remedy, path, line)
        self.cause = cause
        self.remedy = remedy
        self.path = None if path is None else str(path)
        self.line = line

    @property
    def place(self) -> str:
        """Return the file and line with which the message begins."""
        if self.path and self.line:
            return f"{self.path}, line {self.line}: "
        return f"{self.path}: " if self.path else ""

    def __str__(self) -> str:
        return f"{self.place}{self.cause}. {self.remedy}"


class OptionsError(IfmsRangeError):
    """The options are wrong."""


class InputError(IfmsRangeError):
    """An input is malformed, or does not give a range that can be trusted."""


class TruncatedError(InputError):
    """A file stops early. If it is recent, it may still be in transfer."""


class CoverageError(InputError):
    """The inputs do not cover the pass. A later delivery may."""


class OutputError(IfmsRangeError):
    """A product cannot be written."""


class DownloadError(IfmsRangeError):
    """A server did not give a valid file."""
