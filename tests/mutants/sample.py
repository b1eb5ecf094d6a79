"""A seeded sample of cosmic-ray's mutants, and the faults that were chosen by hand."""

import random
from dataclasses import dataclass
from pathlib import Path

from cosmic_ray.ast import ast_nodes, get_ast
from cosmic_ray.mutating import mutate_code
from cosmic_ray.plugins import get_operator, operator_names

SOURCES = [
    "physics/*.py", "stages/**/*.py", "residuals/*.py", "quality/*.py", "store/*.py",
    "mission/*.py", "commands/deliver.py", "commands/volume*.py", "storage.py",
]  # fmt: skip
BY_HAND = [
    ("mission/tables.py", 'to_target_s + own["residual"]', 'to_target_s - own["residual"]'),
    ("inputs/recordings.py", "(880, 221)", "(880, 211)"),
    ("commands/deliver.py", "present.get(volume_path) != copy.md5", "volume_path not in present"),
    ("store/status.py", "results_revision >= RESULTS_REVISION", "results_revision >= 0"),
    ("store/publishing.py", " or ownership.is_signed(path)", " or os.path.exists(path)"),
    ("files.py", "if signature(path) != self.listed[path]:", "if False:"),
]
OPERATORS = [kind() for kind in map(get_operator, sorted(operator_names())) if not kind.arguments()]


@dataclass(frozen=True)
class Mutant:
    path: str  # within the project
    line: int
    source: str  # of the whole file
    was: str
    now: str

    @classmethod
    def of(cls, root, path, source):
        pairs = zip(path.read_text().splitlines(), source.splitlines(), strict=False)
        line, (was, now) = next((n, pair) for n, pair in enumerate(pairs, 1) if pair[0] != pair[1])
        return cls(str(path.relative_to(root)), line, source, was.strip(), now.strip())

    def __str__(self):
        return f"{self.path}:{self.line}\n  - {self.was}\n  + {self.now}"


def by_hand(root: Path):
    for name, was, now in BY_HAND:
        path = root / "ifms_range" / name
        assert path.read_text().count(was) == 1, f"{name} no longer has {was}"
        yield Mutant.of(root, path, path.read_text().replace(was, now))


def drawn(root: Path, count, seed):
    """Each place is equally likely, and then each change that cosmic-ray can make there."""
    paths = sorted({path for each in SOURCES for path in (root / "ifms_range").glob(each)})
    places = [(path, changes) for path in paths for changes in changes_by_place(path.read_text())]
    chance = random.Random(seed)
    for path, changes in chance.sample(places, count):
        yield Mutant.of(root, path, mutate_code(path.read_text(), *chance.choice(changes)))


def changes_by_place(source):
    """Annotations are left out, since the program does not run them."""
    nodes, found = list(ast_nodes(get_ast(source))), {}
    for operator in OPERATORS:
        places = ((node, span) for node in nodes for span in operator.mutation_positions(node))
        for occurrence, (node, span) in enumerate(places):
            if not is_in_an_annotation(node):
                found.setdefault(span, []).append((operator, occurrence))
    return [found[span] for span in sorted(found)]


def is_in_an_annotation(node):
    while parent := node.parent:
        before = node.get_previous_sibling()
        if before == "->" or (before == ":" and parent.type in ("tfpdef", "annassign")):
            return True
        node = parent
    return False
