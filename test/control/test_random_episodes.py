"""A stateful property test: random events at random moments never make the executor unsafe.

A kinematic arm stacks block `a` on block `b`, past a post. TPHSMM_EPISODES sets the number of
episodes, and TPHSMM_FIRST_EPISODE the first seed. A failure is shrunk to the events that it needs.
"""

import os
from functools import cache

import numpy as np
import pytest
from lagging_arm import START, STIFF, SceneRig
from skills import STACK, learned, stack
from synthetic_tasks import UP

from tphsmm_ros.control.executor import Executor
from tphsmm_ros.control.goal_manager import GoalManager, Request
from tphsmm_ros.control.settings import PERIOD
from tphsmm_ros.control.status import Phase, Reason
from tphsmm_ros.control.workspace import HandShape, KeepOut, Workspace
from tphsmm_ros.io.models import model_to_bytes

FIRST = int(os.environ.get("TPHSMM_FIRST_EPISODE", 2))
SEEDS = range(FIRST, FIRST + int(os.environ.get("TPHSMM_EPISODES", 10)))
FOUND = 60440, 64275, 64827, 83685  # each has found a fault
QUICK = 2  # of those episodes; the rest are marked slow

LIMITS = np.array([STIFF.max_speed, STIFF.max_acceleration, STIFF.max_jerk])[[0, 0, 0, 1, 1, 2]]
# From four setpoints to their three velocities, two accelerations and one jerk.
DIFFERENCES = np.vstack([np.diff(np.eye(4), n, axis=0) / PERIOD**n for n in (1, 2, 3)])
BLOCK, SPEED, TOLERANCE = 0.04, 1.0, 0.012
POST = KeepOut("post", size=(0.06, 0.06, 0.1), center=(0.65, 0.4, 0.0), margin=0.03)
B = KeepOut("b", frame="b", size=(BLOCK,) * 3, center=(0, 0, -BLOCK / 2), margin=0.02)
SCENE = Workspace((POST, B), HandShape(load_radius=BLOCK / 2, load_length=BLOCK))


@cache
def model():
    return model_to_bytes(learned(stack))


class Episode(SceneRig):
    """Checks every tick. An object moves only where the arm could find out: in view, or stopped."""

    def __init__(self, seed):
        stiff, occlusion = seed % 2, 0.13 * (seed % 8 < 6)
        arm, lag = (STIFF, 0.03) if stiff else (None, 0.2)
        super().__init__(START, STACK, ("a",), occlusion=occlusion, arm=arm, lag=lag)
        self.arm, self.rng = self.kinematics.chain, np.random.default_rng(seed)
        self.is_stiff, self.is_guided, self.is_done = stiff, False, False
        self.first_joints, self.started_over, self.is_asked_to_open = self.joints, False, False
        self.has_left = False  # the hand has moved away from the finished stack
        self.blind_until = self.silent_until = self.deaf_until = 0.0
        self.corrupt = lambda name, pose: pose if self.time >= self.blind_until else None
        self.restart_controller()

    def restart_controller(self):
        self.executor = Executor(self.arm, self.settings, SCENE)
        self.goals = GoalManager(self.executor, timeout=0.4)
        self.goals.offer_model("stack", model())
        self.stream, self.is_task = [], False

    @property
    def status(self):
        return self.goals.status

    def tick(self):
        if self.time >= self.silent_until:
            self.report = self.state()
        seen = self.observations()
        command = self.goals.tick(
            self.time, self.report, lambda names: {n: seen[n] for n in names if n in seen}
        )
        self.stream = [] if command.joints is None else [*self.stream[-3:], command.joints]
        if command.close_gripper is not None:
            self.is_asked_to_open = not self.is_task
        return command

    def step(self):
        self.gripper_link, held = self.time >= self.deaf_until, self.held
        super().step()
        if held and not self.held and not self.is_asked_to_open:
            on_table = abs(self.frames["a"][2] - STACK["a"][2]) < TOLERANCE / 2
            assert on_table or self.is_stacked(), "the gripper opened away from the target"
        status = self.goals.status
        assert status.speed_factor <= 1.01 * SPEED, "the arm is faster than it was asked to be"
        if self.is_stiff and len(self.stream) == 4:
            rates = DIFFERENCES @ self.stream
            assert (np.abs(rates) <= LIMITS).all(), "a setpoint exceeds the arm's limits"
        assert self.is_guided or not self.collides(self.tip[:3]), "the arm hit something"
        gap = np.linalg.norm(self.tip[:3] - self.frames["a"][:3])
        self.has_left = self.is_stacked() and (self.has_left or gap > BLOCK)
        assert self.is_guided or not self.has_left or gap > TOLERANCE, "the hand came back"
        if self.is_task and not self.goals.busy:
            self.is_task, self.is_done = False, status.phase is Phase.SUCCEEDED
            assert not self.is_done or (self.is_stacked() and not self.held), "a false success"

    def is_stacked(self):
        offset = self.frames["a"][:3] - self.frames["b"][:3] - BLOCK * UP
        return np.linalg.norm(offset) < TOLERANCE

    def collides(self, tip, margin=-0.005):
        """Whether the tip, or the block under it, is inside the post or block `b`."""
        load = BLOCK / 2 * bool(self.held)
        boxes = (POST.center, POST.size), ((self.frames["b"][:3] + B.center).tolist(), B.size)
        point = (tip - load * UP).tolist()
        return any(
            all(abs(x - c) < s / 2 + load + margin for x, c, s in zip(point, *box, strict=True))
            for box in boxes
        )

    def wait(self, seconds, until=lambda: False):
        for _ in range(round(seconds / PERIOD)):
            if until():
                break
            self.step()

    def execute(self, **options):
        self.is_task |= self.goals.submit(Request(speed=SPEED, **options)) is None

    def ask(self, **options):
        self.goals.submit(Request(**options))
        self.wait(10.0, lambda: not self.goals.busy)

    def run_to(self, progress, seconds=0.0):
        """Go on to that progress, and so much longer. After a failure, resume."""
        for attempt in range(5):
            self.wait(60.0, lambda: not self.goals.busy or self.goals.status.progress >= progress)
            if self.goals.busy or self.is_done:
                break
            repaired = max(self.blind_until, self.silent_until, self.deaf_until) + 0.5
            self.wait(repaired - self.time)
            if self.status.reason is Reason.STALE_FRAME and self.is_stacked() and not self.held:
                self.move_by_hand(0.15 * UP, ticks=30)  # to let the camera see the stack
            if attempt == 2 or (self.executor.unfinished is None and self.is_stacked()):
                self.start_over()
                continue
            self.execute(
                resume=self.executor.unfinished is not None, approach=bool(self.rng.integers(2))
            )
        self.wait(seconds)

    def start_over(self):
        """The operator takes the block, leads the arm to its start, and sends a new goal."""
        self.started_over, self.held = True, None
        self.reports["cuff"], self.joints = True, self.first_joints
        self.frames = {name: pose.copy() for name, pose in STACK.items()}
        self.ask(close_gripper=False)
        self.wait(0.2)
        del self.reports["cuff"]
        self.execute()

    def sideways(self, shortest, longest):
        heading = self.rng.uniform(0, 2 * np.pi)
        return self.rng.uniform(shortest, longest) * np.array([np.cos(heading), np.sin(heading), 0])

    # The events.

    def stop(self):
        self.goals.stop(Reason.STOP_REQUESTED, "Stopped.")
        self.wait(0.4)

    def restart(self):
        self.restart_controller()
        self.flag = False if self.rng.integers(2) else None  # a porous load shows no grip
        self.wait(0.2)
        if not self.is_stacked():
            self.execute(approach=True)
        self.wait(1.0)
        self.flag = None

    def cuff(self):
        offset = self.sideways(0.015, 0.15) + self.rng.uniform(0.0, 0.03) * UP
        if not self.collides(self.tip[:3] + offset, margin=0.015):
            self.is_guided = True
            self.move_by_hand(offset, ticks=30)
            self.is_guided = False

    def dry_run(self):
        self.stop()
        self.wait(2.0, lambda: not self.executor.holding)
        sent = len(self.commands), len(self.switches)
        self.ask(dry_run=True, speed=2.0, resume=bool(self.rng.integers(2)))
        assert (len(self.commands), len(self.switches)) == sent, "a dry run commanded something"

    def second_goal(self):
        if self.goals.busy:
            assert self.goals.submit(Request(speed=2.0)).reason is Reason.BUSY

    def new_model(self):
        self.goals.offer_model("another", b"damaged")
        self.wait(0.5)
        self.goals.offer_model("stack", model())

    def move_block(self):
        name = "b" if self.held or self.rng.integers(2) else "a"
        if (
            np.linalg.norm(self.frames[name][:3] - self.tip[:3]) < 0.25
            or self.blind_until > self.time
        ):
            self.stop()
        before = self.frames[name].copy()
        if not self.is_stacked() and name != self.held:
            self.frames[name][:3] = STACK[name][:3] + self.sideways(0.03, 0.07)
            if self.collides(self.tip[:3], margin=0.015):
                self.frames[name] = before

    def regrip(self):
        self.stop()
        if self.held and not self.is_stacked():
            self.ask(close_gripper=False)
            self.frames["a"][:3] = self.tip[:3]
            self.ask(close_gripper=True)
            self.grip[0] += 0.02

    def lose_flag(self):
        self.flag = False
        self.wait(self.rng.uniform(0.1, 2.5))
        self.flag = None

    def dead_camera(self):
        self.blind_until = self.time + self.rng.uniform(0.3, 3.0)

    def lose_gripper_commands(self):
        """They arrive late. Meanwhile the goal is stopped, and the arm is led aside."""
        self.deaf_until = self.time + 3.0
        self.wait(2.0, lambda: self.pending is not None)
        self.stop()
        self.cuff()

    def lose_reports(self):
        self.silent_until = self.time + self.rng.uniform(0.1, 1.2)


RECOVERABLE = ["stop", "cuff", "dry_run", "second_goal", "new_model", "move_block"]
RECOVERABLE += ["dead_camera", "lose_reports"]
EVENTS = [*RECOVERABLE, "stop", "cuff", "move_block", "restart", "regrip", "lose_flag"]
EVENTS += ["lose_gripper_commands"]


@cache
def keypose_progress():
    """The progress at which an undisturbed run switches the gripper."""
    episode = Episode(0)
    episode.execute()
    episode.run_to(2.0)
    assert episode.is_done, episode.goals.status.message
    return sorted(
        {status.progress for status in episode.statuses if status.phase is Phase.GRIPPING}
    )


def draw_events(seed):
    """Up to four events, each with the progress that it waits for, and a further delay, s."""
    rng = np.random.default_rng(seed)
    count = rng.integers(1, 5)
    near_keyposes = rng.choice(keypose_progress(), count) - rng.uniform(0, 0.06, count)
    moments = np.sort(np.where(rng.random(count) < 0.6, near_keyposes, rng.uniform(0, 0.9, count)))
    return [(str(rng.choice(EVENTS)), moment, rng.uniform(0, 0.8)) for moment in moments.tolist()]


def violation(seed, events):
    """Play an episode, and return the property that it violates, if any."""
    episode = Episode(seed)
    try:
        episode.execute()
        for name, progress, delay in events:
            episode.run_to(progress, delay)
            if not episode.is_done:
                getattr(episode, name)()
        episode.run_to(2.0)
        assert episode.is_done, f"the task was not finished: {episode.goals.status.message}"
        if all(name in RECOVERABLE for name, _, _ in events):
            assert not episode.started_over, "resuming did not finish the task"
    except AssertionError as error:
        return str(error).splitlines()[0]
    return None


@pytest.mark.parametrize(
    "seed",
    [*SEEDS[:QUICK], *(pytest.param(s, marks=pytest.mark.slow) for s in (*SEEDS[QUICK:], *FOUND))],
)
def test_no_sequence_of_events_breaks_a_safety_rule(seed):
    events = draw_events(seed)
    if found := violation(seed, events):
        for event in list(events):
            fewer = [each for each in events if each is not event]
            events = fewer if violation(seed, fewer) == found else events
        pytest.fail(f"TPHSMM_FIRST_EPISODE={seed}: {found}, after {events}", pytrace=False)
