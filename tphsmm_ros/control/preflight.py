"""Checks on a situation and its plan, before the arm moves. Each refusal says where and why."""

import math

import numpy as np

from tphsmm_ros.arrays import Frames, Pose
from tphsmm_ros.control.itinerary import Itinerary
from tphsmm_ros.control.kinematics import length
from tphsmm_ros.control.settings import ControlSettings
from tphsmm_ros.control.status import Fault, Limit, Reason
from tphsmm_ros.model.skill import Skill


def familiarity(skill: Skill, frames: Frames, settings: ControlSettings) -> Limit:
    """Halt while a frame is far from everywhere it was demonstrated."""
    for column, name in enumerate(skill.frames):
        taught, pose = skill.situations[:, column], frames[name]
        distance = min(length(place - pose[:3]) for place in taught[:, :3])
        turn = 2 * math.acos(min(np.abs(taught[:, 3:] @ pose[3:]).max(), 1.0))
        if distance > settings.max_frame_distance:
            how = f"at {np.round(pose[:3], 2).tolist()} is {distance:.2f} m from anywhere"
        elif skill.oriented[column] and turn > settings.max_frame_turn:
            how = f"is turned {math.degrees(turn):.0f}° from any way"
        else:
            continue
        remedy = "Move it back, or add a demonstration with it there."
        message = f"Frame '{name}' {how} it was demonstrated. {remedy}"
        return Limit(0.0, Reason.UNFAMILIAR_SITUATION, message)
    return Limit()


def check_start(skill: Skill, itinerary: Itinerary, tip: Pose, settings: ControlSettings) -> None:
    """Refuse a hand that is far from both the demonstrated starts and the adapted one."""
    adapted = itinerary.plan.targets[itinerary.schedule.states[0], :3]
    starts = np.vstack([skill.start_poses[:, :3], adapted])
    distances = np.linalg.norm(starts - tip[:3], axis=1)
    if distances.min() > settings.max_start_distance:
        nearest = np.round(starts[distances.argmin()], 2).tolist()
        raise Fault(
            Reason.FAR_START,
            f"The tip is {distances.min():.2f} m from where this task begins. Guide it to about "
            f"{nearest} by the cuff.",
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


def check_grip(itinerary: Itinerary, holding: bool | None) -> None:
    """Refuse to drop a load at the start, or to begin without the one that the task needs."""
    if holding is True and not itinerary.starts_loaded:
        raise Fault(
            Reason.GRIPPER_FAULT,
            "The gripper holds something, and this task begins with it open. Take the load, and "
            "open the gripper with the cuff's round button.",
        )
    if holding is False and itinerary.starts_loaded:
        raise Fault(
            Reason.GRIPPER_FAULT,
            "This task begins with a load in the gripper, and it is empty. Give it one with the "
            "cuff's long button, or set check_grasp to false.",
        )
