"""What a model says beyond its path: repeat counts, deliberate holds and symmetries."""

from dataclasses import replace

import numpy as np
import pytest
import synthetic_tasks as tasks
from lagging_arm import FRAMES, PLATE, START, Rig, SceneRig, assert_placed
from scipy.signal import find_peaks
from scipy.spatial.transform import Rotation
from skills import learned

from tphsmm_ros.control.execution.cycle_counter import CycleCounter
from tphsmm_ros.control.execution.cycles import cycle_starts
from tphsmm_ros.control.goal import repeat_field
from tphsmm_ros.control.settings import PERIOD
from tphsmm_ros.control.status import Phase, Reason
from tphsmm_ros.errors import InputError
from tphsmm_ros.robots.baxter.arm import arm_model


def test_a_repeat_count_is_refused_for_a_skill_that_repeats_nothing(skill):
    rig = Rig(START, FRAMES)
    assert rig.start(skill, repeat=3).reason is Reason.BAD_REQUEST
    assert "no repeated motion" in rig.status.message


@pytest.mark.parametrize("repeat", [0, -1, 2.5, 10**10])
def test_an_impossible_repeat_count_is_not_sent(repeat):
    with pytest.raises(InputError, match="repeat count"):
        repeat_field(repeat)


def shaking(rng, amplitude=0.06):
    """Four to seven strokes in the air."""
    middle = tasks.on_table(rng, 0.7, -0.2, 0.05) + 0.1 * tasks.UP
    halves = range(2 * rng.integers(4, 8) + 1)
    ends = [middle + [0, amplitude * (-1) ** half, 0] for half in halves]
    waypoints = map(tasks.Waypoint, [tasks.HOME, *ends, middle + 0.15 * tasks.UP])
    return tasks.Scene({"bowl": tasks.pose(middle - 0.1 * tasks.UP)}, list(waypoints))


def trembling(rng):
    return shaking(rng, amplitude=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("progress", [0.5, 0.65, 0.85, 0.95])
@pytest.mark.parametrize(("offset", "approach"), [((0.02, 0, 0.04), False), ((0.1, 0, 0.1), True)])
def test_an_interrupted_loop_keeps_its_count(progress, offset, approach):
    skill = learned(shaking)
    [loop], bowl = skill.loops, tasks.pose([0.7, 0.05, 0.0])
    rig = Rig(START, {"bowl": bowl}, lag=0.05)
    rig.start(skill)
    rig.run(lambda: rig.status.progress > progress)
    if approach:
        rig.executor.stop()
    rig.move_by_hand(offset, ticks=30)
    if approach:
        rig.start(skill, resume=True, approach=True)
    assert rig.run().phase is Phase.SUCCEEDED, rig.status.message
    sideways = [rig.kinematics.forward(joints)[1] for joints in rig.commands]
    assert len(find_peaks(np.negative(sideways), prominence=0.08)[0]) == loop.median


@pytest.mark.slow
@pytest.mark.parametrize("progress", [0.55, 0.75])
def test_a_retreat_to_observe_neither_retraces_nor_repeats_the_finished_cycles(progress):
    skill = learned(shaking)
    rig = SceneRig(START, {"bowl": tasks.pose([0.7, 0.05, 0.0])}, (), occlusion=0.16, lag=0.05)
    rig.start(skill)
    rig.run(lambda: rig.status.progress > progress)
    rig.executor.stop()
    rig.idle(1.0)
    rig.start(skill, resume=True)
    assert rig.run().phase is Phase.SUCCEEDED, rig.status.message
    assert any(status.phase is Phase.RETRYING for status in rig.statuses)
    sideways = [rig.kinematics.forward(joints)[1] for joints in rig.commands]
    strokes = len(find_peaks(np.negative(sideways), prominence=0.08)[0])
    assert 0 <= strokes - skill.loops[0].median <= 2  # the unfinished one, back and forth


@pytest.mark.slow
@pytest.mark.parametrize(
    ("velocity", "seconds", "extra"), [(0.1, 0.5, 1), (0.01, 0.5, 0), (0.01, 60.0, 0)]
)
def test_a_cycle_is_made_again_if_its_object_was_shoved_but_not_on_a_conveyor(
    velocity, seconds, extra
):
    skill = learned(shaking)
    rig = SceneRig(START, {"bowl": tasks.pose([0.7, 0.05, 0.0])}, ("bowl",), occlusion=0, lag=0.05)
    rig.start(skill)
    rig.run(lambda: rig.status.progress > 0.5 * (seconds < 1))
    rig.conveyor[0] = -velocity
    rig.run(seconds=seconds)
    rig.conveyor[0] = 0.0
    assert rig.run().phase is Phase.SUCCEEDED, rig.status.message
    sideways = [rig.kinematics.forward(joints)[1] for joints in rig.commands]
    strokes = len(find_peaks(np.negative(sideways), prominence=0.08)[0])
    assert strokes == skill.loops[0].median + extra


@pytest.mark.slow
@pytest.mark.parametrize("shift", [0.005, 0.04])
@pytest.mark.parametrize("cycles", [(1.0, 3.0), (1.0, 9.0), (-0.9, 9.0), (1.0, 1.3)])
def test_cycles_over_an_object_that_had_moved_unseen_are_made_again_or_fail_the_goal(cycles, shift):
    skill = learned(shaking)
    rig = SceneRig(START, {"bowl": tasks.pose([0.7, 0.05, 0.0])}, (), occlusion=0, lag=0.05)
    rig.start(skill)
    replanner = rig.executor.run.replanner
    starts = cycle_starts(skill.loops[0], replanner.schedule.states)
    hidden = np.interp(np.mod(cycles[0], len(starts) - 1), range(len(starts)), starts)
    shown = np.interp(cycles[1], range(len(starts)), starts)
    rig.run(lambda: replanner.step >= hidden)
    rig.corrupt = lambda _, pose: None
    rig.frames["bowl"][0] += shift
    rig.run(lambda: replanner.step >= shown + 2)
    rig.corrupt = lambda _, pose: pose
    is_missed = shift > 0.02 and cycles != (1.0, 1.3)
    assert (rig.run().phase is Phase.SUCCEEDED) != is_missed, rig.status.message
    assert ("may have missed" in rig.status.message) == is_missed


def sweeping(rng):
    """Five strokes of 20 cm, each 4 cm further on."""
    middle = tasks.on_table(rng, 0.52, -0.2, 0.05) + 0.1 * tasks.UP
    ends = [middle + [0.02 * half, 0.1 * (-1) ** half, 0] for half in range(11)]
    waypoints = map(tasks.Waypoint, [tasks.HOME, *ends, ends[-1] + 0.15 * tasks.UP])
    return tasks.Scene({"bowl": tasks.pose(middle - 0.1 * tasks.UP)}, list(waypoints))


@pytest.mark.slow
@pytest.mark.parametrize("is_shoved", [False, True])
def test_a_disturbed_cycle_that_cannot_be_made_again_fails_the_goal(is_shoved):
    skill = learned(sweeping)
    rig = SceneRig(START, {"bowl": tasks.pose([0.52, 0.05, 0.0])}, ("bowl",), occlusion=0, lag=0.05)
    rig.start(skill)
    rig.run(lambda: rig.status.progress > 0.5)
    rig.conveyor[0] = -0.1 * is_shoved
    rig.run(seconds=0.5)
    rig.conveyor[0] = 0.0
    assert (rig.run().phase is Phase.SUCCEEDED) != is_shoved, rig.status.message
    if is_shoved:
        assert "could not be made again" in rig.status.message
        rig.start(skill, resume=True)
        assert "could not be made again" in rig.run().message


@pytest.mark.slow
@pytest.mark.parametrize(("lag", "speed"), [(0.05, 2.0), (0.25, 2.0), (0.4, 1.0)])
def test_a_lagging_arm_keeps_the_amplitude_of_a_repeated_motion(lag, speed):
    skill = learned(trembling)
    rig = Rig(START, {"bowl": tasks.pose([0.7, 0.05, 0.0])}, lag=lag)
    rig.start(skill, speed=speed)
    replanner, poses = rig.executor.run.replanner, []
    starts = cycle_starts(skill.loops[0], replanner.schedule.states)
    while rig.executor.active and replanner.step < starts[-2]:
        rig.step()
        if replanner.step > starts[1]:
            poses.append([rig.tip[1], replanner.pose[1]])
    made, planned = np.ptp(poses, axis=0)
    assert made > 0.8 * planned > 0.04


@pytest.mark.slow
@pytest.mark.parametrize(("advance", "is_skipped"), [(0.0, True), (0.025, True), (0.15, False)])
def test_finished_cycles_are_skipped_unless_they_advance(advance, is_skipped):
    skill = learned(shaking)
    rig = Rig(START, {"bowl": tasks.pose([0.7, 0.05, 0.0])})
    rig.start(skill)
    replanner, frames = rig.executor.run.replanner, rig.executor.run.scene.frames
    starts = cycle_starts(skill.loops[0], replanner.schedule.states)
    path = replanner.nominal_plan(frames.poses).poses
    path[starts[-1] :, :3] += path[starts[0], :3] - path[starts[-1], :3]
    path[:, 0] += np.interp(np.arange(len(path)), starts[[0, -1]], [0.0, advance])
    replanner.rewind(replanner.schedule.duration)
    finished = CycleCounter(replanner, frames, 0.01).finished()
    assert finished == (range(starts[0], starts[-1]) if is_skipped else range(0))


@pytest.mark.parametrize("speed", [0.4, 2.0])
def test_a_deliberate_hold_keeps_its_length_at_any_speed(speed):
    skill = learned(tasks.reach)
    [touch] = skill.contacts
    durations = np.where(
        np.arange(skill.state_count) == touch.state, 2 / skill.dt, skill.duration_means
    )
    skill = replace(skill, duration_means=durations, holds=(touch.state,))
    target = np.array([0.7, 0.05, 0.0])
    rig = Rig(START, {"target": tasks.pose(target)}, lag=0.03)
    rig.start(skill, speed=speed)
    replanner, seconds = rig.executor.run.replanner, 0.0
    [(first, last)] = replanner.schedule.holds
    while rig.executor.active:
        rig.step()
        seconds += PERIOD * (first <= replanner.elapsed / skill.dt < last)
    assert rig.status.phase is Phase.SUCCEEDED
    assert 1.8 < seconds < 2.5  # stopping for the touch adds to it


@pytest.mark.parametrize("symmetry", ["none", "overridden", "object", "scene", "hand"])
def test_equivalent_grasps_are_tried_before_a_joint_limit_refuses_the_goal(skill, symmetry):
    skill = replace(
        skill,
        symmetry={"plate": 2} if symmetry in ("object", "overridden") else {},
        reversible_hand=symmetry == "hand",
        hand_orientations=skill.start_poses[:, 3:],
    )
    stated = {"scene": {"plate": 2}, "overridden": {"plate": 1}}.get(symmetry, {})
    arm, plate = arm_model("left"), tasks.pose(PLATE, -1.4)
    lower, upper = np.r_[arm.lower[:6], -4.5], np.r_[arm.upper[:6], -0.1]
    arm = replace(arm, lower=lower, upper=upper)
    rig = Rig(START, FRAMES | {"plate": plate}, arm=arm, scene={"symmetry": stated}, lag=0.05)
    if symmetry in ("none", "overridden"):
        assert rig.start(skill).reason is Reason.JOINT_POSITION
        return
    rig.start(skill)
    assert_placed(rig)
    as_taught = Rotation.from_quat(plate[3:]) * Rotation.from_quat(START[3:])
    turned = (as_taught.inv() * Rotation.from_quat(rig.switches[0][3:])).as_rotvec()
    np.testing.assert_allclose(np.abs(turned), [0, 0, np.pi], atol=0.1)
