"""All that a pass's files are made from."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

from ifms_range.arrays import Floats
from ifms_range.quality.assessment import Assessment
from ifms_range.records.points import Points
from ifms_range.residuals.compression import compress
from ifms_range.selection.choices import Choices
from ifms_range.stages.iono_cal import Solution


@dataclass(frozen=True)
class Result:
    solution: Solution
    assessment: Assessment
    choices: Choices
    inputs: list[tuple[str, str]]  # the role and the path of each file that it depends on
    to_target_s: Callable[[Floats], Floats]  # gives the two-way light time to the target's centre

    @cached_property
    def points(self) -> Points:
        """Made when first asked for, while the table is being synced. That reads the kernels."""
        return compress(self.solution, self.assessment, self.to_target_s)
