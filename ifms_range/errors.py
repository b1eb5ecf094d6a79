"""The errors that users see. Each gives the file, the line, the cause and the remedy."""

from os import PathLike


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
        """What a message begins with."""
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
    """A file stops early. If it is fresh, it may still be on its way."""


class CoverageError(InputError):
    """The inputs do not cover the pass. A later delivery may."""


class OutputError(IfmsRangeError):
    """A product cannot be written."""
