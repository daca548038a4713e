"""The planning scene of one run: task frames and keep-outs, kept consistent with each other."""

from collections.abc import Mapping

from tphsmm_ros.arrays import Pose
from tphsmm_ros.control.collision import allowed_contacts
from tphsmm_ros.control.collision.clearance import Clearance
from tphsmm_ros.control.execution.replanner import Replanner
from tphsmm_ros.control.skill_properties import SkillProperties
from tphsmm_ros.control.tracking.task_frames import TaskFrames


class PlanningScene:
    """Moves the keep-outs with their frames, and decides which of them may be touched.

    Args:
        frames: the task frames of this run.
        clearance: the keep-outs. This class alone moves them and sets their allowances.
    """

    def __init__(self, frames: TaskFrames, clearance: Clearance) -> None:
        self.frames, self.clearance = frames, clearance
        self._placed: Mapping[str, Pose] | None = None

    def update(self, step: int) -> None:
        """Catch up with the frame tracker, with the hand at `step` of the schedule."""
        self.frames.update(step)
        if self.frames.obstacles is not self._placed:
            self._placed = self.frames.obstacles
            self.clearance.place(self._placed)

    def allow_demonstrated_contacts(
        self, properties: SkillProperties, replanner: Replanner
    ) -> None:
        """Let the hand come as close to the task's own objects as the demonstrations did."""
        names, schedule = self.frames.tf_names, replanner.schedule
        for name, keypose in properties.skill.taken_at.items():
            self.clearance.attach_steps[names[name]] = schedule.events[keypose].step
        self.clearance.allowances = allowed_contacts.as_demonstrated(
            self.clearance, properties, schedule, replanner.loaded_steps, names
        )

    def detach(self, tip: Pose, replanner: Replanner) -> None:
        """Release the carried frames at `tip`, at the next keypose, and restore their keep-outs."""
        clearance, release = self.clearance, replanner.next_keypose
        assert release is not None
        for name, pose in self.frames.detach(tip).items():
            clearance.attach_steps.pop(name, None)
            for shape in (shape for shape in clearance.shapes if shape.frame == name):
                plan = replanner.nominal_plan(self.frames.poses)
                clearance.allowances[shape] = allowed_contacts.after_release(
                    clearance, shape, pose, plan, replanner.loaded_steps, release
                )
