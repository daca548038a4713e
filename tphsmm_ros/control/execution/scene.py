"""The planning scene of one run: task frames and keep-outs, kept consistent with each other."""

from collections.abc import Mapping

import numpy as np

from tphsmm_ros.arrays import Array, Pose
from tphsmm_ros.control.collision import allowed_contacts
from tphsmm_ros.control.collision.clearance import Clearance
from tphsmm_ros.control.execution.replanner import Replanner
from tphsmm_ros.control.skill_properties import SkillProperties
from tphsmm_ros.control.tracking.task_frames import TaskFrames, differ
from tphsmm_ros.control.workspace import KeepOut

_OUTDATED = 0.005  # m that a frame may move before the places of contact are computed again


class PlanningScene:
    """Moves the keep-outs with their frames, and decides which of them may be touched.

    Args:
        frames: the task frames of this run.
        clearance: the keep-outs. This class alone moves them and sets their allowances.
    """

    def __init__(self, frames: TaskFrames, clearance: Clearance) -> None:
        self.frames, self.clearance = frames, clearance
        self._placed: Mapping[str, Pose] | None = None
        self._reference: tuple[Mapping[str, Pose], Array, Array] | None = None

    def update(self, step: int, target: str | None = None) -> None:
        """Catch up with the tracker, with the hand at `step`, and about to touch frame `target`."""
        self.frames.update(step, target)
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
        plan = replanner.nominal_plan(self.frames.poses)
        self.clearance.allowances = allowed_contacts.as_demonstrated(
            self.clearance, properties, plan, replanner.loaded_steps, names
        )

    def allowance_at(self, shape: KeepOut, tip: Pose, replanner: Replanner) -> Array:
        """The least clearance (3,) from `shape` that the plan has near `tip` (7,), m.

        Only the plan between the last keypose and the next counts, and none of it before the task
        has begun.
        """
        if self._reference is None or differ(self.frames.poses, self._reference[0], _OUTDATED):
            plan = replanner.nominal_plan(self.frames.poses)
            self._reference = self.frames.poses, plan.poses[:, :3], allowed_contacts.radii(plan)
        _, path, radii = self._reference
        first, last = replanner.segment if replanner.has_begun else (0, 0)
        steps = slice(first, last + 1)
        near = np.linalg.norm(path[steps] - tip[:3], axis=1) < radii[steps]
        allowance = self.clearance.allowances[shape][:, steps]
        return np.array(allowance.min(axis=1, where=near, initial=shape.margin))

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
