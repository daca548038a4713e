"""Checks on a situation and its plan, before the arm moves. Each refusal says where and why."""

from collections.abc import Sequence

import numpy as np

from tphsmm_ros.arrays import Frames, Pose
from tphsmm_ros.control.execution.payload import Load, LoadState
from tphsmm_ros.control.execution.replanner import Itinerary
from tphsmm_ros.control.settings import ControlSettings
from tphsmm_ros.control.skill_properties import SkillProperties, at_rest
from tphsmm_ros.control.status import Fault, Reason
from tphsmm_ros.motion.planner import Planner

_TAKE_IT = "take the load and run `tphsmm gripper open`"


def check_start(
    taught: SkillProperties, frames: Frames, tip: Pose, settings: ControlSettings
) -> None:
    """Refuse a hand that is far from both the demonstrated starts and the adapted one."""
    plan = Planner(taught.skill).plan(at_rest(taught.nearest_start(tip)), frames)
    starts = np.vstack([taught.skill.start_poses[:, :3], plan.targets[plan.schedule.states[0], :3]])
    distances = np.linalg.norm(starts - tip[:3], axis=1)
    if distances.min() > settings.max_start_distance:
        nearest = np.round(starts[distances.argmin()], 2).tolist()
        raise Fault(
            Reason.FAR_START,
            f"The tip is {distances.min():.2f} m from where this task begins. Add --approach, or "
            f"guide it to about {nearest} by the cuff.",
        )


def check_clear(itinerary: Itinerary, frames: Frames, settings: ControlSettings) -> None:
    """Refuse a plan that cannot clear a keep-out, or does so only by missing a contact."""
    remedy = "Move the objects apart, or check the scene file."
    if itinerary.intrusion is not None:
        raise Fault(Reason.KEEP_OUT, f"No clear path: {itinerary.intrusion}. {remedy}")
    plan, unbent = itinerary.plan, itinerary.unbent(frames)
    for event in itinerary.schedule.events[itinerary.done :]:
        wanted = unbent.poses[event.step, :3]
        planned = plan.at(max(itinerary.time_of(event), itinerary.elapsed))[:3]
        if np.linalg.norm(planned - wanted) > settings.contact_tolerance:
            raise Fault(
                Reason.KEEP_OUT,
                f"A keep-out leaves no room for the contact at {np.round(wanted, 2).tolist()}. "
                f"{remedy}",
            )


def check_load(taught: SkillProperties, load: Load) -> bool:
    """Whether the task begins loaded. Refuses to drop a load, or to lack the one that it needs."""
    held = load.state is LoadState.HELD
    if not taught.skill.has_gripper:
        return held
    if taught.uses_gripper:
        load.check()
    if not taught.starts_loaded and (held or (load.may_hold and taught.uses_gripper)):
        raise Fault(
            Reason.GRIPPER_FAULT,
            f"The gripper {'holds' if held else 'may hold'} something, and this task begins with "
            f"it open. Finish the task that took it with --resume, or {_TAKE_IT}.",
        )
    if taught.starts_loaded and not held and (load.checked or (load.reported and not load.closed)):
        raise Fault(
            Reason.GRIPPER_FAULT,
            "This task begins with a load in the gripper, and it reports none. Give it one with "
            "`tphsmm gripper close`; if it is meant to be closed on nothing, set check_grasp to "
            "false.",
        )
    return taught.starts_loaded


def check_resume(taught: SkillProperties, loaded: bool, load: Load) -> None:
    """Refuse to go on with a gripper that no longer holds what it did."""
    if taught.uses_gripper:
        load.check()
    if loaded and load.state is LoadState.EMPTY:
        raise Fault(
            Reason.LOAD_LOST, "The load has left the gripper. Put it back, and send a new goal."
        )
    if taught.uses_gripper and load.may_hold and not loaded:
        raise Fault(Reason.GRIPPER_FAULT, f"The gripper should be empty now. First {_TAKE_IT}.")


def check_handovers(names: Sequence[str], skills: Sequence[SkillProperties]) -> None:
    """Refuse a sequence in which a skill does not begin with the gripper as the last left it."""
    working = [pair for pair in zip(names, skills, strict=True) if pair[1].skill.has_gripper]
    for (first, before), (second, after) in zip(working, working[1:], strict=False):
        if before.ends_loaded != after.starts_loaded:
            words = ("empty", "holding a load")
            raise Fault(
                Reason.BAD_REQUEST,
                f"'{first}' ends with the gripper {words[before.ends_loaded]}, but '{second}' "
                f"begins with it {words[after.starts_loaded]}. Check the order of the skills.",
            )
