"""The stages that recover from a late move, an obstacle, an occlusion or a push."""

from tphsmm_ros.control.execution.commanded_arm import CommandedArm
from tphsmm_ros.control.execution.keyposes import KeyposeHandler
from tphsmm_ros.control.execution.mover import Mover
from tphsmm_ros.control.execution.replanner import Replanner, approach_distance
from tphsmm_ros.control.execution.stages import Stage, Steps
from tphsmm_ros.control.status import Fault, Reason
from tphsmm_ros.control.tracking.task_frames import TaskFrames

_RELEASE_TIME = 0.6  # s at rest after which a pushed arm counts as released
_MAX_PUSHES = 20
_RUN_UP = 0.12  # m of path that a detour gains


def retreat(
    mover: Mover, keyposes: KeyposeHandler, replanner: Replanner, frames: TaskFrames
) -> Steps:
    """Retrace the path and approach again, because the keypose moved too late to follow.

    Args:
        mover: moves the arm.
        keyposes: limits the number of retreats.
        replanner: says how far to retreat.
        frames: give the TF name of the keypose's frame.
    """
    keyposes.count_retreat(Reason.TRACKING_ERROR, "The object keeps moving. Let it come to rest.")
    position, keypose = replanner.plan.at(replanner.keypose_time)[:3], replanner.next_keypose
    yield from mover.retreat(position, replanner.retreat_needed)
    if keypose is not None and keypose.frame is not None:
        yield from mover.retreat_to_observe(frames.tf_names[keypose.frame])
    yield from mover.approach_again(position)
    return Stage.TRAVEL


def detour(mover: Mover, arm: CommandedArm) -> Steps:
    """Back away from a keep-out that came too close to be passed, and plan around it from rest."""
    yield from mover.retreat(arm.commanded[:3], _RUN_UP)
    yield from mover.come_to_rest()
    yield from mover.restart()
    return Stage.TRAVEL


def observe(
    mover: Mover, keyposes: KeyposeHandler, replanner: Replanner, frames: TaskFrames
) -> Steps:
    """Retrace the path until an occluded frame is observed at rest, and approach again.

    Args:
        mover: moves the arm.
        keyposes: names the frame after a failed grasp, and limits the number of retreats.
        replanner: gives the keypose.
        frames: name the frame whose estimate is suspect.
    """
    position = replanner.plan.at(replanner.keypose_time)[:3]
    name = keyposes.must_observe or frames.suspect
    if keyposes.must_observe is None:
        keyposes.count_retreat(Reason.STALE_FRAME, f"Frame '{name}' is lost on every approach.")
    else:
        yield from mover.retreat(position, approach_distance())
    if name and not (yield from mover.retreat_to_observe(name)):
        raise Fault(
            Reason.STALE_FRAME,
            f"Frame '{name}' is not seen at rest, even with the hand withdrawn. Check its "
            "publisher and its line of sight.",
        )
    keyposes.mark_observed()
    yield from mover.approach_again(position)
    return Stage.TRAVEL


def comply(arm: CommandedArm, pushes: int) -> Steps:
    """Let a person move the arm until it is released. This is push number `pushes` of the run."""
    reason, waited = Reason.CUFF if arm.robot.cuff else Reason.PUSHED, 0.0
    arm.stop_matching()
    while arm.robot.cuff or arm.rest_time < _RELEASE_TIME or waited < _RELEASE_TIME:
        if waited > arm.settings.yield_timeout or pushes > _MAX_PUSHES:
            raise Fault(reason, "The arm was not released. Free it, then continue with --resume.")
        arm.follow_measured(exactly=arm.robot.cuff or waited == 0)
        waited += arm.dt
        yield
    if not arm.settings.resume_after_push:
        raise Fault(reason, "The arm was moved by hand. Step back, then continue with --resume.")
    arm.reset()
    return Stage.REJOIN
