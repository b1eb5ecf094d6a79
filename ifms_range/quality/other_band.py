"""The doubts that a pass inherits from the band that has corrected its plasma."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from ifms_range.arrays import Mask, distinct
from ifms_range.diagnostics import CHECK, GOOD, Diagnostic
from ifms_range.quality import equipment, findings, steps, units
from ifms_range.residuals.stretches import Stretches
from ifms_range.stages.iono_cal import Solution
from ifms_range.stages.rtlt import Band


def doubts(
    solution: Solution, trusted: Mask, fits: Mapping[str, Stretches]
) -> Iterator[Diagnostic]:
    """`trusted` has the rows whose column 9 is applied. To settle a doubt in the other band's
    pass settles it here too."""
    offered = {each.origin.name: each for each in solution.others}
    for number in distinct(solution.differential.partner[trusted]):
        other = solution.others[number - 1]
        for doubt in _entering(other, offered, fits):
            if doubt.name.lower() not in other.origin.options.quality.accept:
                cause = f"In the other band, {other.origin.name}: {doubt.cause}"
                yield replace(doubt, name=f"{doubt.name} in the other band", cause=cause)


def miscalibrations(
    others: Sequence[Band], fits: Mapping[str, Stretches]
) -> dict[str, list[Diagnostic]]:
    """Return for each other band what withholds the whole of it, so that it corrects no other."""
    offered = {each.origin.name: each for each in others}
    return {name: list(_withholding(other, offered, fits)) for name, other in offered.items()}


def _withholding(
    other: Band, offered: Mapping[str, Band], fits: Mapping[str, Stretches]
) -> Iterator[Diagnostic]:
    for doubt in (*equipment.doubts(other.measurement), *units.doubts(other, offered, fits)):
        if doubt.withholds and doubt.name.lower() not in other.origin.options.quality.accept:
            cause = (
                f"The other band, {other.origin.name}, is withheld ({doubt.name}), so it does not"
                " correct this one."
            )
            topic = f"{doubt.name} in the other band"
            yield Diagnostic(CHECK, topic, cause, "Settle that pass first.")


def _entering(
    other: Band, offered: Mapping[str, Band], fits: Mapping[str, Stretches]
) -> Iterator[Diagnostic]:
    """Its steps, gaps and outliers are not among these: `bands` keeps them out of column 9."""
    for doubt in (
        *equipment.doubts(other.measurement),
        *findings.in_the_files(other.measurement, False),
        *steps.drifts(other, fits[other.origin.name]),
    ):
        if doubt.severity > GOOD:
            yield Diagnostic(CHECK, doubt.name, doubt.cause, doubt.remedy)
    # Another unit would have given another correction, so this pass is as doubtful as they are.
    yield from units.doubts(other, offered, fits)
