"""What the stages note about a pass, for its log and for `quality` to judge."""

from dataclasses import dataclass, field

from ifms_range.errors import InputError


@dataclass(frozen=True)
class Finding:
    """Something that a stage met in a file. `quality.findings` knows what each kind weighs."""

    kind: str
    words: str
    path: str = ""  # of the ranging file whose rows it concerns
    remedy: str = ""  # where an error has brought its own
    rival: str = ""  # the second of two files that disagree


@dataclass
class Journal:
    findings: list[Finding] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    kernels: list[str] = field(default_factory=list)
    constants: list[tuple[str, str, str]] = field(default_factory=list)  # name, value, origin

    def note(self, words: str) -> None:
        if words not in self.notes:
            self.notes.append(words)

    def extend(self, other: "Journal") -> None:
        self.findings += other.findings
        self.kernels += other.kernels
        self.constants += other.constants
        for words in other.notes:
            self.note(words)

    def found(self, kind: str, words: str, path: str = "", rival: str = "") -> None:
        self.findings.append(Finding(kind, words, path, rival=rival))

    def passed_over(self, kind: str, error: InputError, consequence: str) -> None:
        words = f"{consequence}: {error.place}{error.cause}."
        self.findings.append(Finding(kind, words, remedy=error.remedy))
