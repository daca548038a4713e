"""What people do when they teach: repeat, hold, half open, grasp by any side, and aim roughly."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter1d
from scipy.signal import find_peaks
from scipy.spatial.transform import Rotation
from synthetic_tasks import DOWN, HOME, UP, pose

from tphsmm_ros import api
from tphsmm_ros.cli.info import describe
from tphsmm_ros.io.models import model_from_bytes, model_to_bytes
from tphsmm_ros.model.learning import learn_with_diagnostics
from tphsmm_ros.model.preprocessing.gripper_events import KeyposeSamples
from tphsmm_ros.model.preprocessing.holds import add_holds
from tphsmm_ros.model.preprocessing.trajectories import resample_trajectory
from tphsmm_ros.model.presets.default import find_keyposes
from tphsmm_ros.model.situation import situation
from tphsmm_ros.motion.planner import Planner
from tphsmm_ros.motion.reproduce import reproduce

pytestmark = pytest.mark.slow

HERTZ = 25


class Hand:
    """A script of smooth moves around one task frame, `part`, with a person's unevenness."""

    def __init__(self, seed, index, yaw=None):
        self.rng, self.index = np.random.default_rng([seed, index]), index
        self.yaw = self.rng.uniform(-0.5, 0.5) if yaw is None else yaw
        self.part = pose([0.7, -0.1, 0] + self.rng.uniform(-0.1, 0.1, 3) * [1, 1, 0], self.yaw)
        self.rows = [np.r_[HOME + self.rng.normal(0, 0.01, 3), 0, 0, 0]] * 5

    def at(self, *local):
        return self.part[:3] + Rotation.from_quat(self.part[3:]).apply(np.transpose(local))

    def move(self, seconds, to=None, aim=0.001, **values):
        first, last = self.rows[-1], self.rows[-1].copy()
        if to is not None:
            last[:3] = to + self.rng.normal(0, aim, 3)
        for name, value in values.items():
            last[3 + ["yaw", "tilt", "gripper"].index(name)] = value
        count = round(seconds * self.rng.uniform(0.8, 1.25) * HERTZ)
        eased = np.sin(np.linspace(0, np.pi / 2, count + 1)[1:, None]) ** 2
        self.rows += list(first + eased * (last - first))

    def wait(self, seconds):
        self.rows += [self.rows[-1]] * round(seconds * HERTZ)

    def arrive(self, to, **values):
        self.move(1.5, to + 0.12 * UP, 0.01, **values)
        self.move(0.8, to)

    def grip(self, level):
        self.wait(0.2)
        self.move(0.2, gripper=level)
        self.wait(0.2)

    def rise(self, metres=0.12):
        self.move(0.8, self.rows[-1][:3] + metres * UP, 0.005)

    def demonstration(self):
        rows = np.array(self.rows + self.rows[-1:] * 5)
        sway = gaussian_filter1d(self.rng.normal(size=(len(rows), 3)), HERTZ / 2, axis=0)
        return api.Demonstration(
            np.arange(len(rows)) / HERTZ,
            rows[:, :3] + 0.001 * sway / sway.std(),
            (Rotation.from_euler("ZY", rows[:, 3:5]) * DOWN).as_quat(),
            rows[:, 5],
            frames={"part": np.tile(self.part, (len(rows), 1))},
            name=f"demo_{self.index}",
        )


@cache
def taught(script, yaws=(None,) * 4, **arguments):
    """The skill, after a round trip through its file, and a fifth demonstration. None is blamed."""
    demos = []
    for index, yaw in enumerate((*yaws, None)):
        script(hand := Hand(7, index, yaw), **arguments)
        demos.append(hand.demonstration())
    learned = learn_with_diagnostics(demos[:-1])
    assert not learned.warnings
    return model_from_bytes(model_to_bytes(learned.skill), "model"), demos


def planned(skill, demo, **choices):
    """The plan for a demonstration's situation, and its positions in the frame of the part."""
    plan, part = api.plan(skill, *situation(demo), **choices), demo.frames["part"][0]
    return plan, Rotation.from_quat(part[3:]).inv().apply(plan.poses[:, :3] - part[:3])


def keyposes(skill):
    return [(keypose.action, keypose.frame) for keypose in skill.contacts]


def wipe(hand, advance=0.0):
    count = (7, 5, 9, 6, 8)[hand.index]
    hand.arrive(hand.at(0, -0.08, 0), yaw=hand.yaw)
    for half in range(1, 2 * count + 1):
        hand.move(0.5, hand.at(advance * half / count / 2, 0.08 * (-1) ** (half + 1), 0), 0.002)
    hand.rise()


@pytest.mark.parametrize("advance", [0.0, 0.2])
@pytest.mark.parametrize("repeat", [None, 1, 2, 15])
def test_strokes_keep_their_size_and_rhythm_and_cover_the_same_ground_at_any_count(advance, repeat):
    skill, demos = taught(wipe, advance=advance)
    plan, path = planned(skill, demos[-1], repeat=repeat)
    ends = find_peaks(path[:, 1] * (path[:, 2] < 0.02), height=0.04, prominence=0.04)[0]
    assert sorted(skill.loops[0].counts) == [5, 6, 7, 9] and len(ends) == (repeat or 6)
    assert path[ends, 1] == pytest.approx(0.08, abs=0.008)
    assert np.diff(plan.times[ends]) == pytest.approx(1.0, abs=0.12)
    assert path[ends, 0] == pytest.approx(
        advance * (np.arange(len(ends)) + 0.5) / len(ends), abs=0.02
    )
    assert not api.likeness(skill, demos[-1]).unusual


def test_a_loop_is_planned_alike_from_any_step_and_info_counts_it():
    skill, demos = taught(wipe, advance=0.2)
    plan, _ = planned(skill, demos[-1])
    middle, frames = len(plan.times) // 2, situation(demos[-1])[1]
    rest = Planner(skill).plan(
        plan.states[middle], frames, plan.schedule, elapsed=plan.times[middle]
    )
    np.testing.assert_allclose(rest.poses, plan.poses[middle:], atol=1e-6)
    summary, text, _ = describe(skill)
    assert "6 cycles (shown: 5, 6, 7, 9)" in text
    assert summary["seconds"] == pytest.approx(plan.times[-1], abs=0.2)


def test_circles_stay_round():
    def stir(hand):
        angles = hand.rng.uniform(-0.4, 0.4) + np.arange(0, 2 * np.pi * (3 + hand.index), 0.2)
        circle = hand.at(0.04 * np.cos(angles), 0.04 * np.sin(angles), 0 * angles)
        hand.arrive(circle[0])
        hand.rows += list(np.pad(circle, [(0, 0), (0, 3)]))
        hand.rise()

    skill, demos = taught(stir)
    x, y, _ = (path := planned(skill, demos[-1])[1])[path[:, 2] < 0.005].T
    assert np.hypot(x, y) == pytest.approx(0.04, abs=0.005)
    assert np.ptp(np.unwrap(np.arctan2(y, x))) / (2 * np.pi) == pytest.approx(4, abs=0.2)


@pytest.mark.parametrize("repeat", [0, -1, 2.5, 10**6])
def test_an_impossible_count_is_refused(repeat):
    skill, demos = taught(wipe, advance=0.0)
    with pytest.raises(api.InputError, match="from 1 to"):
        planned(skill, demos[-1], repeat=repeat)


def test_strokes_that_a_model_cannot_keep_are_reported():
    demos = taught(wipe, advance=0.0)[1][:4]
    lost, no_loop = learn_with_diagnostics(demos, states=19).warnings[-2:]
    assert "of the path that every demonstration makes" in lost
    assert "not learned as a loop" in no_loop


def test_a_long_task_with_many_loops_stays_small_enough_to_load():
    def wipe_six_places(hand):
        for place in range(6):
            hand.arrive(hand.at(0.1 * place, -0.08, 0))
            hand.grip(1 - place % 2)
            for half in range(1, 9 + 2 * (hand.index % 2)):
                hand.move(0.5, hand.at(0.1 * place, 0.08 * (-1) ** (half + 1), 0))
            hand.rise()

    assert len(taught(wipe_six_places, (None,) * 2)[0].loops) == 6


def test_a_pattern_is_no_loop_and_keeps_its_small_features():
    heights = [0.03, 0.012, 0.03, 0.012, 0.012, 0.03, 0.012]
    places = np.cumsum([0.02, 0.05, 0.02, 0.02, 0.06, 0.02, 0.04])

    def hop(hand):
        hand.arrive(hand.at(0, 0, 0), yaw=hand.yaw)
        for height, place, before in zip(heights, places, [0, *places], strict=False):
            hand.move(0.25, hand.at((before + place) / 2, 0, height), 0.0005)
            hand.move(0.25, hand.at(place, 0, 0), 0.0005)
        hand.rise()

    skill, demos = taught(hop)
    z = planned(skill, demos[-1])[1][:, 2]
    hops = z[find_peaks(z, height=(0, 0.05), prominence=0.005)[0]]
    assert not skill.loops and hops == pytest.approx(heights, abs=0.004)
    with pytest.raises(api.InputError, match="no repeated motion"):
        planned(skill, demos[-1], repeat=3)


def test_a_scribble_that_averaging_would_erase_follows_one_demonstration():
    def scribble(hand):
        hand.arrive(hand.at(0, 0, 0))
        for angle in hand.rng.uniform(0, 2 * np.pi) + np.cumsum(hand.rng.uniform(1.5, 4.8, 9)):
            hand.move(0.5, hand.at(0.07 * np.cos(angle), 0.07 * np.sin(angle), 0))
        hand.move(0.5, hand.at(0, 0, 0))
        hand.rise()

    hands = [Hand(3, index) for index in range(4)]
    demos = [scribble(hand) or hand.demonstration() for hand in hands]
    paths = [planned(api.learn(demos, keep_all=True), demos[0])[1], *(d.position for d in demos)]
    ours, *theirs = (np.linalg.norm(np.diff(path, axis=0), axis=1).sum() for path in paths)
    assert ours > 0.85 * min(theirs)


def carry(hand, approach=0.0, closure=1.0, release=0.0):
    hand.move(0.7, HOME - 0.08 * UP, gripper=approach)
    hand.arrive(hand.at(0, 0, 0), yaw=hand.yaw)
    hand.grip(closure)
    hand.rise()
    hand.arrive(np.array([0.5, 0.35, 0.0]), yaw=0)
    hand.grip(release)
    hand.rise(0.2)
    hand.grip(0.0)


@pytest.mark.parametrize(
    ("levels", "commands"),
    [
        ({"release": 0.6}, [0, 1, 0.6, 0]),
        ({"approach": 0.4, "closure": 0.7}, [0, 0.4, 1, 0]),
        ({"closure": 0.12}, [0, 1, 0]),
    ],
)
def test_the_gripper_works_at_the_object_and_opens_as_far_as_shown(levels, commands):
    skill, demos = taught(carry, **levels)
    plan = reproduce(skill, demos[-1])
    changes = np.flatnonzero(np.diff(plan.gripper, prepend=-1))
    assert plan.gripper[changes].tolist() == commands
    grasp, release, *later = plan.position[changes[commands.index(1) :]]
    assert np.linalg.norm(grasp - demos[-1].frames["part"][0, :3]) < 0.005
    assert np.linalg.norm(release - [0.5, 0.35, 0]) < 0.005
    assert all(position[2] > 0.17 for position in later)


def test_a_thin_and_a_wide_object_are_both_grasped():
    def both(hand):
        carry(hand, closure=0.95)
        carry(hand, closure=0.25)

    switches = [action for action, _ in keyposes(taught(both)[0]) if action != "touch"]
    assert switches == ["close", "open"] * 2


def test_a_pour_is_no_touch_and_keeps_its_tilt_and_its_hold():
    def pour(hand):
        hand.move(1.5, hand.at(0, 0.05, 0.12), yaw=hand.yaw)
        hand.move(1.5, tilt=hand.rng.normal(1.6, 0.05))
        hand.wait(2.0)
        hand.move(1.5, tilt=0)
        hand.move(1.5, HOME, 0.02)

    skill, demos = taught(pour)
    plan, _ = planned(skill, demos[-1])
    ((first, last),) = plan.schedule.holds
    tilts = np.arccos(-Rotation.from_quat(plan.poses[first:last, 3:]).as_matrix()[:, 2, 2])
    assert not skill.contacts and tilts == pytest.approx(1.6, abs=0.08)
    assert (last - first) * skill.dt == pytest.approx(2.0, abs=0.4)


@pytest.mark.parametrize("seed", range(4))
def test_hesitations_at_different_stages_of_a_pour_are_not_aligned_with_each_other(seed):
    trajs = []
    for index, stage in enumerate(np.random.default_rng(seed).permutation(4)):
        hand = Hand(seed, index)
        hand.move(1.5, hand.at(0, 0.05, 0.12), yaw=hand.yaw)
        hand.move(0.4, tilt=0.4)
        for number, tilt in enumerate((0.9, 1.7, 2.4, 1.4)):
            hand.move(0.7, tilt=tilt)
            hand.wait(0.4 * (number == stage))
        hand.move(1.0, tilt=0)
        hand.move(1.5, HOME, 0.02)
        # Smoothing leaves no stop between the moves, except for the one hesitation.
        hand.rows = list(gaussian_filter1d(hand.rows, 0.2 * HERTZ, axis=0, mode="nearest"))
        trajs.append(resample_trajectory(hand.demonstration(), ("part",)))
    for keypose in find_keyposes(trajs):
        quats = [traj.values[at, 3:7] for traj, at in zip(trajs, keypose.samples, strict=True)]
        assert np.ptp(np.arccos(-Rotation.from_quat(quats).as_matrix()[:, 2, 2])) < 0.5


def press(hand):
    hand.move(0.8, HOME - 0.1 * UP)
    hand.wait(3.0 * (hand.index == 1))
    for y, seconds in (-0.07, 4.0), (0.07, 0.1):
        hand.arrive(hand.at(*hand.rng.normal([0.05, y], 0.01), 0))
        hand.wait(seconds)
        hand.rise()


def test_rough_presses_are_touches_and_a_long_one_is_a_hold_but_a_hesitation_is_not():
    skill, demos = taught(press, (-0.8, -0.2, 0.3, 0.9))
    plan, path = planned(skill, demos[-1])
    touches = [event.step for event in plan.schedule.events if event.frame == "part"]
    assert path[touches] == pytest.approx(np.array([[0.05, -0.07, 0], [0.05, 0.07, 0]]), abs=0.012)
    ((first, last),) = plan.schedule.holds
    assert first < touches[0] < last and (last - first) * skill.dt == pytest.approx(4.0, abs=0.3)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("yaws", [(0.0, 0.1, 0.15, 0.2), (-0.9, -0.5, -0.1, -0.6)])
def test_rough_presses_are_planned_at_their_mean_at_a_yaw_that_was_never_shown(yaws, seed):
    demos, presses = [], []
    for index, yaw in enumerate((*yaws, 1.0)):
        hand = Hand(seed, index, yaw)
        presses.append(hand.rng.normal([[0.06, -0.08, 0], [0.06, 0.08, 0]], [0.01, 0.01, 0]))
        for button in presses[-1]:
            # The hand's own yaw is chance, and it pauses above the button before and after.
            hand.move(1.4, hand.at(*button) + 0.06 * UP, 0.008, yaw=hand.rng.normal(0, 0.1))
            hand.move(0.6, hand.at(*button))
            hand.wait(0.2)
            hand.rise(0.06)
        hand.move(1.5, HOME, 0.02, yaw=0)
        demos.append(hand.demonstration())
    plan, path = planned(api.learn(demos[:-1]), demos[-1])
    touches = path[[event.step for event in plan.schedule.events]]
    misses = np.linalg.norm(touches[:, None] - np.mean(presses[:-1], axis=0), axis=2).min(axis=0)
    assert misses.max() < 0.005


@pytest.mark.parametrize("drift", [(0.009, 0, 0), (0, 0, 0.009)])
def test_a_hold_stays_at_its_touch_though_the_hand_drifts_off_it(drift):
    def linger(hand):
        hand.arrive(hand.at(0, 0, 0))
        hand.move(3.0, hand.at(*drift))
        hand.rise()

    skill, demos = taught(linger)
    trajs = [resample_trajectory(demo, skill.frames) for demo in demos[:4]]
    touch, held = find_keyposes(trajs, plain=True)[0], find_keyposes(trajs)[0]
    assert skill.holds and held.samples.tolist() == touch.samples.tolist()


@pytest.mark.parametrize("height", np.arange(0.0, 0.04, 0.005))
def test_a_hold_is_found_at_any_distance_from_a_touch(height):
    trajs, samples = [], []
    for hand in (Hand(3, index) for index in range(3)):
        hand.arrive(hand.at(0, 0, 0))
        hand.wait(3.0)
        hand.rise()
        trajs.append(traj := resample_trajectory(hand.demonstration(), ("part",)))
        heights = traj.values[:, 2] - traj.values[:, 2].min()
        samples.append(np.flatnonzero(heights <= height + 0.002)[-1])
    found = add_holds(trajs, [KeyposeSamples("touch", np.array(samples))])
    assert sum(keypose.spans is not None for keypose in found) == 1


@pytest.mark.parametrize("pauses", [(0.4, 0.0), (0.0, 0.4), (0.4, 0.4)])
def test_a_precise_pause_over_a_press_is_no_touch(pauses):
    def hover(hand):
        hand.move(1.4, hand.at(0.06, 0.08, 0.06), 0.001 if pauses[0] else 0.015)
        hand.wait(pauses[0])
        hand.move(0.6, hand.at(0.06, 0.08, 0))
        hand.move(0.6, hand.at(0.06, 0.08, 0.06), 0.001 if pauses[1] else 0.015)
        hand.wait(pauses[1])
        hand.move(1.5, HOME, 0.02)

    assert keyposes(taught(hover)[0]) == [("touch", "part")]


def test_a_tap_with_a_wait_is_one_touch():
    def tap(hand):
        hand.arrive(hand.at(0, 0, 0))
        hand.move(1.0, hand.at(0, 0, 0), 0.003)
        hand.rise()

    assert keyposes(taught(tap)[0]) == [("touch", "part")]


def test_retreats_that_fan_out_are_averaged():
    def leave(hand):
        hand.arrive(hand.at(0, 0, 0))
        hand.rise()
        angle = (-0.9, -0.8, 0.8, 0.9, 0)[hand.index]
        hand.move(1.5, hand.at(0.2 * np.cos(angle), 0.2 * np.sin(angle), 0.12 + 0.05 * hand.index))

    skill, demos = taught(leave)
    assert abs(planned(skill, demos[-1])[1][-1, 1]) < 0.07  # each retreat ends 0.14 aside


def test_a_reach_from_any_start_is_straight():
    def reach(hand):
        hand.rows = [np.r_[hand.rng.uniform([0.2, -0.6, 0.1], [1.0, 0.5, 0.5]), 0, 0, 0]] * 5
        hand.move(2.5, hand.at(-0.1, 0, 0.05), 0.003)

    skill, _ = taught(reach, (-1.0, -0.3, 0.4, 1.0))
    for index in range(8):
        reach(hand := Hand(8, index))
        path = planned(skill, hand.demonstration())[1]
        direction = (path[-1] - path[0]) / np.linalg.norm(path[-1] - path[0])
        assert np.linalg.norm(np.cross(path - path[0], direction), axis=1).max() < 0.02
        assert np.linalg.norm(path[-1] - [-0.1, 0, 0.05]) < 0.008


def take(hand, order, handle=0.0):
    """Grasp by the nearest side. With a handle, the part must also be set down at a yaw of 0."""
    turn = round(hand.yaw * order / (2 * np.pi)) * 2 * np.pi / order
    hand.arrive(hand.at(handle, 0, 0), yaw=hand.yaw - turn + hand.rng.normal(0, 0.02))
    hand.grip(1.0)
    hand.rise()
    hand.arrive(np.array([0.5, 0.35, 0.0]), yaw=abs(turn) * bool(handle))
    hand.grip(0.0)


@pytest.mark.parametrize(
    ("order", "handle", "symmetry"),
    [(4, 0.0, {"part": 4}), (2, 0.0, {"part": 2}), (2, 0.06, {}), (1, 0.0, {})],
)
def test_grasps_by_different_sides_are_folded_and_not_averaged(order, handle, symmetry):
    yaws = (0.3, 1.1, -1.2, 0.7) if order == 1 else (0.3, 1.1, -2.7, 2.2)
    skill, _ = taught(take, yaws, order=order, handle=handle)
    assert (skill.symmetry, skill.reversible_hand) == (symmetry, bool(handle))
    for index, yaw in enumerate(np.linspace(-1, 1, 7) * (1.5 if order == 1 else 3.0)):
        take(hand := Hand(9, index, yaw), order, handle)
        plan, path = planned(skill, demo := hand.demonstration())
        steps = [event.step for event in plan.schedule.events if event.action != "touch"]
        yaws = (Rotation.from_quat(plan.poses[:, 3:]) * DOWN.inv()).as_euler("ZYX")[:, 0]
        grasp, release = yaws[steps]
        assert np.linalg.norm(path[steps[0]] - [handle, 0, 0]) < 0.005
        assert np.cos(order * (grasp - yaw)) > np.cos(order * 0.05)
        assert np.cos(release - (grasp - yaw) * bool(handle)) > np.cos(0.07)
        assert np.abs(np.unwrap(yaws)).max() < (3.3 if handle else np.pi / order + 0.6)
        assert not api.likeness(skill, demo).unusual


@pytest.mark.parametrize("spread", [0.06, 0.08])
@pytest.mark.parametrize(
    ("order", "sides"), [(4, (0, 1, 2, 0)), (4, (1, 0, -1, 2)), (3, (0, 1, -1, 1))]
)
def test_a_symmetry_is_found_though_the_hand_rotated_little(order, sides, spread):
    yaws = 2 * np.pi / order * np.array(sides) + spread * np.array([-1.3, 0.5, 1.3, -0.5])
    skill = taught(take, tuple(yaws), order=order, handle=0.0)[0]
    assert skill.symmetry == {"part": order} and "position_only" not in describe(skill)[1]


@pytest.mark.parametrize(("order", "sides"), [(2, (1, 0, 1, 0)), (4, (0, 1, 2, -1))])
def test_a_symmetry_is_found_though_a_distant_frame_was_rotated_like_the_hand(order, sides):
    demos = []
    for index, yaw in enumerate((0.35, -0.45, -0.2, 0.05)):
        take(hand := Hand(7, index, yaw + 2 * np.pi / order * sides[index]), order)
        demo = hand.demonstration()
        lamp = pose([0.3 + 0.03 * index, -0.6, 0.2], yaw + hand.rng.normal(0, 0.02))
        demos.append(
            replace(demo, frames=demo.frames | {"lamp": np.tile(lamp, (len(demo.time), 1))})
        )
    assert api.learn(demos).symmetry == {"part": order}


def test_info_says_that_a_rotation_is_ignored_if_the_hand_never_had_to_follow_it():
    skill = taught(take, tuple(np.pi / 2 * np.arange(4)), order=4, handle=0.0)[0]
    assert "position_only part" in describe(skill)[1]


@pytest.mark.parametrize("side", [1, -1])
def test_a_flipped_hand_rotates_the_way_that_it_was_shown_flipped(side):
    def swing(hand):
        """Set the part down at a yaw of 180°, with the wrist between -90° and 180° throughout."""
        flipped = abs(hand.yaw) > np.pi / 2
        hand.arrive(hand.at(0.06, 0, 0), yaw=hand.yaw - np.sign(hand.yaw) * np.pi * flipped)
        hand.grip(1.0)
        hand.rise()
        hand.arrive(np.array([0.5, 0.35, 0.0]), yaw=0 if flipped else side * np.pi)
        hand.grip(0.0)

    skill, _ = taught(swing, tuple(side * np.array([-1.2, -0.6, 1.1, 2.4])))
    for index, yaw in enumerate(np.linspace(-3, 3, 13)):
        swing(hand := Hand(9, index, yaw))
        poses = planned(skill, hand.demonstration())[0].poses
        yaws = side * np.unwrap(
            (Rotation.from_quat(poses[:, 3:]) * DOWN.inv()).as_euler("ZYX")[:, 0]
        )
        assert yaws.min() > -1.7 and yaws.max() < 3.3


def test_a_lever_that_swings_about_its_origin_is_carried():
    demos = []
    for hand in (Hand(5, index) for index in range(3)):
        hand.arrive(hand.at(0.12, 0, 0), yaw=hand.yaw)
        hand.grip(1.0)
        angles = np.linspace(0, 1.2, 50)
        arc = hand.at(0.12 * np.cos(angles), 0.12 * np.sin(angles), 0 * angles)
        hand.rows += list(np.column_stack([arc, hand.yaw + angles, 0 * angles, 0 * angles + 1]))
        demo = hand.demonstration()
        swung = np.pad(angles, (len(demo.time) - 55, 5), "edge")
        lever = np.array([pose(hand.part[:3], hand.yaw + angle) for angle in swung])
        demos.append(replace(demo, frames={"lever": lever}))
    assert api.learn(demos).taken_at == {"lever": 0}


@pytest.mark.parametrize(
    "damage",
    [
        {"loops": [{"first": 0, "size": 500, "counts": [3]}]},
        {"loops": [{"first": 0, "size": 2, "counts": [1]}]},
        {"loops": [{"first": 0, "size": 2, "counts": []}]},
        {"holds": [999]},
        {"closures": [0.5]},
        {"symmetry": {"cup": 2}},
        {"reversible_hand": True},
    ],
)
def test_a_damaged_loop_hold_or_symmetry_is_refused(damage):
    metadata, arrays = taught(wipe, advance=0.0)[0].to_arrays()
    with pytest.raises(api.InputError, match="cannot be used"):
        api.Skill.from_arrays(metadata | damage, arrays)


@pytest.mark.parametrize(
    ("end", "is_displaced"), [("elsewhere", True), ("occluded", True), ("back", False)]
)
def test_an_object_counts_as_displaced_unless_it_springs_back(end, is_displaced):
    demos = []
    for hand in (Hand(5, index) for index in range(3)):
        carry(hand)
        demo = hand.demonstration()
        grasp, release = np.flatnonzero(demo.gripper > 0.5)[[0, -1]]
        part = demo.frames["part"].copy()
        part[grasp:, :3] = demo.position[np.arange(grasp, len(part)).clip(max=release)]
        part[release:] = {"elsewhere": part[-1], "occluded": np.nan, "back": part[0]}[end]
        demos.append(replace(demo, frames={"part": part}))
    assert api.learn(demos).displaced == ("part",) * is_displaced
