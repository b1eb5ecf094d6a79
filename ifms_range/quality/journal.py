"""What the stages have to say about a pass, gathered for its log and for the terminal."""

from dataclasses import dataclass, field


@dataclass
class Journal:
    warnings: list[str] = field(default_factory=list)
    errors: list[str] = field(default_factory=list)  # faults that the pass was processed despite
    notes: list[str] = field(default_factory=list)
    kernels: list[str] = field(default_factory=list)
    constants: list[tuple[str, str, str]] = field(default_factory=list)  # name, value, origin

    @property
    def cautions(self) -> list[str]:
        """All that a user should see."""
        return self.errors + self.warnings

    def warn(self, message: str) -> None:
        if message not in self.warnings:
            self.warnings.append(message)
