"""What the page's buttons do. One job runs at a time, beside the drawing; a stop waits for none."""

import random
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple, Protocol

from tphsmm_ros.errors import InputError, TaskError, TphsmmError
from tphsmm_ros.io.store import SkillStore
from tphsmm_ros.web.library import Library

NO_MOTION = "This page may not move the robot. To allow it, start with --web-motion."


class Nodes(Protocol):
    """Our public ROS interface, by the names under `/tphsmm`. Silence raises `TaskError`."""

    def call(self, name: str, /, **request: Any) -> Any:
        """Call a service, and return its answer."""

    def post(self, name: str, /, **request: Any) -> None:
        """Call a service without waiting, from any thread."""

    def act(self, name: str, keep_going: Callable[[Any], bool], /, **goal: Any) -> Any:
        """Return an action's result. `keep_going` gets its feedback, or None, and may cancel it."""


class Notice(NamedTuple):
    """How the latest job ended."""

    text: str = ""
    good: bool = True


class Session:
    """Shared by every browser that has the page open.

    Args:
        nodes: calls the other nodes.
        store: the data folder.
        skill: the skill that is shown first.
        may_move: whether the page may start the arm.
        watching: a script is in charge, so no job is started.

    Attributes:
        doing: the job that runs, in words; empty for none.
        simulated: the robot is our simulator.
        has_buttons: the arm has buttons of its own that work the gripper.
        situation: counts the resets, after which a plan is out of date.
        used: the arm has run in this situation.
    """

    def __init__(
        self, nodes: Nodes, store: SkillStore, skill: str, may_move: bool, watching: bool = False
    ) -> None:
        self._nodes, self.store = nodes, store
        self.may_move, self.watching = may_move, watching
        self.library = Library(store, skill)
        self.doing = ""
        self.notice = Notice()
        self.simulated = self.recording = self.used = False
        self.has_buttons = True
        self.situation = 0
        self._free = threading.Lock()
        self._stopped = False

    def begin(self, doing: str, job: Callable[[], Notice]) -> None:
        """Run one of the methods below in the background, unless another still runs."""

        def work() -> None:
            try:
                self.notice = job()
            except TphsmmError as error:
                self.notice = Notice(str(error), good=False)
            finally:
                self.library.refresh()
                self.doing = ""
                self._free.release()

        if not self.watching and self._free.acquire(blocking=False):
            self.doing, self.notice, self._stopped = doing, Notice(), False
            threading.Thread(target=work, daemon=True).start()

    def stop(self) -> None:
        """End any motion, whoever began it, and any goal that this page is about to send."""
        self._stopped = True
        self.post("stop")
        if self.simulated and not self.watching:
            self.post("simulator/stop")

    def post(self, name: str, /, **request: Any) -> None:
        """Call a service at once, whatever job runs."""
        try:
            self._nodes.post(name, **request)
        except TphsmmError as error:
            self.notice = Notice(str(error), good=False)

    def choose(self, skill: str) -> Notice:
        """Turn to a skill, which need not exist yet."""
        if self.recording:
            raise InputError("Save or discard the recording first.")
        self.library = Library(self.store, skill.strip())
        return Notice()

    def shuffle(self) -> Notice:
        """Set up a new situation in the simulator."""
        self._ask("simulator/reset", seed=random.getrandbits(31))
        self.situation, self.used = self.situation + 1, False
        return Notice()

    def record(self) -> Notice:
        """Begin a demonstration."""
        if self.used:
            self.shuffle()
        answer = self._ask("start_recording", skill=self.library.skill)
        self.recording = True
        return Notice(answer.message)

    def work_gripper(self, close: bool) -> Notice:
        """Close or open the gripper for the teacher of an arm without buttons."""
        if not self.recording:
            raise InputError("The page works the gripper only while it records.")
        return Notice(self._ask("gripper", data=close).message)

    def save(self) -> Notice:
        """End the demonstration. The simulator judges it, and sets up the next."""
        answer = self._nodes.call("stop_recording")
        if not answer.success:
            return Notice(answer.message, good=False)
        self.recording = False
        if not self.simulated:
            return Notice(answer.message)
        verdict = self._nodes.call("simulator/judge")
        self.shuffle()
        name = Path(answer.file).name
        if verdict.success:
            return Notice(f"Saved {name}. It did the task.")
        return Notice(f"Saved {name}, but: {verdict.reason} You can remove it below.", good=False)

    def discard(self) -> Notice:
        """Drop the demonstration."""
        answer = self._nodes.call("discard_recording")
        self.recording = False
        if self.simulated:
            self.shuffle()
        return Notice(answer.message, answer.success)

    def show_example(self) -> Notice:
        """Record the simulator's scripted teacher."""
        self.shuffle()
        self.record()
        answer = self._nodes.call("simulator/teach")
        if answer.success and not self._stopped:
            return self.save()
        self.discard()
        return Notice("Discarded the example." if answer.success else answer.message, good=False)

    def remove(self, name: str) -> Notice:
        """Take a demonstration out of the skill."""
        return Notice(f"Moved {name} to {self.library.remove(name)}.")

    def learn(self) -> Notice:
        """Learn from all of the skill's demonstrations."""

        def keep_going(feedback: Any) -> bool:
            if feedback is not None:
                self.doing = f"Learning: round {feedback.iteration}"
            return not self._stopped

        result = self._nodes.act("learn", keep_going, skill=self.library.skill)
        if result.success:
            self.library.set_aside = {Path(file).name for file in result.set_aside}
        folder = self.store.folder(self.library.skill)
        return Notice(result.message.replace(f"{folder}/", ""), result.success)

    def run(self, dry_run: bool) -> Notice:
        """Execute the skill, or only plan it. The simulator judges a run."""
        if not dry_run and not self.may_move:
            raise InputError(NO_MOTION)
        goal = {"skills": [self.library.skill], "dry_run": dry_run, "approach": True}
        result = self._nodes.act("execute", lambda _: not self._stopped, **goal)
        if dry_run or not self.simulated:
            return Notice(result.message, result.success)
        self.used = True
        if not result.success:
            return Notice(result.message, good=False)
        verdict = self._nodes.call("simulator/judge")
        if verdict.success:
            return Notice("Done, and the simulator's judge agrees.")
        return Notice(f"The arm finished, but the judge finds: {verdict.reason}", good=False)

    def _ask(self, name: str, /, **request: Any) -> Any:
        answer = self._nodes.call(name, **request)
        if not answer.success:
            raise TaskError(answer.message)
        return answer
