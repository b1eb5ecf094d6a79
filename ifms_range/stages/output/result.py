"""All that a pass's files are made from."""

from dataclasses import dataclass

from ifms_range.quality.assessment import Assessment
from ifms_range.records.points import Points
from ifms_range.selection.choices import Choices
from ifms_range.selection.plan import PassPlan
from ifms_range.stages.iono_cal import Solution


@dataclass(frozen=True)
class Result:
    plan: PassPlan
    solution: Solution
    assessment: Assessment
    choices: Choices
    points: Points

    @property
    def inputs(self) -> list[tuple[str, str]]:
        """Return the role and the path of each file of the plan that the result depends on."""
        return self.plan.inputs.listed(self.solution.plasma.consulted)
