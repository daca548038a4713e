"""The learner node: fits a skill's TP-HSMM, saves it, and keeps it published."""

import json
from array import array
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rclpy.action import ActionServer, CancelResponse
from rclpy.duration import Duration
from rclpy.node import Node
from rclpy.task import Future

from tphsmm_ros.action import Learn
from tphsmm_ros.config.settings import setting, suggestion
from tphsmm_ros.errors import InputError, TaskError, TphsmmError
from tphsmm_ros.io.atomic import write_atomically
from tphsmm_ros.io.models import load_model, model_from_bytes, model_to_bytes
from tphsmm_ros.io.store import SkillStore
from tphsmm_ros.model.skill import Skill
from tphsmm_ros.msg import Model
from tphsmm_ros.ros import DATA_FOLDER
from tphsmm_ros.ros.nodes.fitting import FitProcess, FitRequest, FitResult
from tphsmm_ros.ros.runtime.lifetime import LATCHED, run_node
from tphsmm_ros.ros.runtime.parameters import declare
from tphsmm_ros.ros.runtime.services import offer
from tphsmm_ros.ros.runtime.spinning import when
from tphsmm_ros.srv import LoadModel

_CHOICES = ("preset", "covariance", "rank", "states", "frames", "seed")
_RESULT_SECONDS = 900


@dataclass(frozen=True)
class LearnerSettings:
    """The learner's parameters."""

    data_folder: str = setting(DATA_FOLDER, "Holds a folder for each skill.")


class Learner(Node):
    """Learns one skill at a time. A goal that fails or is cancelled changes nothing."""

    def __init__(self) -> None:
        super().__init__("learner")
        self._store = SkillStore(declare(self, LearnerSettings).data_folder)
        self._last_published = self._store.root / ".published"
        self._publisher = self.create_publisher(Model, "model", LATCHED)
        self._fit_ended: Future | None = None
        self._restore()
        offer(self, LoadModel, "load_model", lambda asked: self._load(asked.skill, asked.file))
        self._server = ActionServer(
            self,
            Learn,
            "learn",
            self._learn,
            cancel_callback=lambda _: CancelResponse.ACCEPT,
            result_timeout=_RESULT_SECONDS,
        )

    def close(self) -> None:
        """Abort any goal."""
        if self._fit_ended is not None and not self._fit_ended.done():
            self._fit_ended.set_result(None)

    def _restore(self) -> None:
        """Publish the model from before the restart. If it is gone, warn and publish none."""
        try:
            if self._last_published.exists():
                skill, file = json.loads(self._last_published.read_text())
                self.get_logger().info(self._load(skill, file)["message"])
            elif self._store.latest_skill():
                self.get_logger().info(self._load()["message"])
        except (TphsmmError, OSError, ValueError, TypeError) as error:
            self.get_logger().warning(f"No model is published until you load or learn one: {error}")

    def _load(self, skill: str = "", file: str = "") -> dict[str, Any]:
        if file:
            path = Path(file).expanduser().absolute()
            skill = skill or path.stem
        else:
            skill = skill or self._store.latest_skill() or ""
            if not skill or not self._store.model_path(skill).exists():
                whose = f"'{skill}' has" if skill else "There is"
                raise InputError(f"{whose} no model in {self._store.root} yet. Learn one first.")
            path = self._store.model_path(skill)
        self._publish(skill, path, load_model(path))
        return {"message": f"Published '{skill}' from {path}."}

    def _publish(self, name: str, path: Path, skill: Skill) -> None:
        self._publisher.publish(Model(skill=name, data=array("B", model_to_bytes(skill))))
        # So that a goal sent after our answer finds the controller with this model.
        self._publisher.wait_for_all_acked(Duration(seconds=2))
        try:
            write_atomically(self._last_published, json.dumps([name, str(path)]).encode())
        except TphsmmError as error:
            self.get_logger().warning(f"A restart will not remember this model. {error}")

    async def _learn(self, goal: Any) -> Any:
        try:
            content, set_aside, remarks = await self._fit(goal)
            skill = model_from_bytes(content, "The new model")
            path = self._store.model_path(goal.request.skill)
            write_atomically(path, content)
        except TphsmmError as error:
            self.get_logger().warning(str(error))
            goal.canceled() if goal.is_cancel_requested else goal.abort()
            return Learn.Result(success=False, message=str(error))
        self._publish(goal.request.skill, path, skill)
        learned = f"Learned '{goal.request.skill}' with {skill.state_count} states, as {path}."
        message = " ".join([learned, *remarks])
        self.get_logger().info(message)
        goal.succeed()
        return Learn.Result(
            success=True,
            message=message,
            file=str(path),
            states=skill.state_count,
            parameters=skill.parameter_count,
            frames=list(skill.frames),
            set_aside=set_aside,
        )

    async def _fit(self, goal: Any) -> FitResult:
        if self._fit_ended is not None:
            raise TaskError("The learner is busy. Wait for its goal, or cancel it.")
        fitting = FitProcess(_fit_request(goal.request, self._store))

        def has_ended() -> bool:
            finished = fitting.finished
            for iteration, likelihood in fitting.progress():
                feedback = Learn.Feedback(iteration=iteration, log_likelihood=likelihood)
                goal.publish_feedback(feedback)
            return finished or goal.is_cancel_requested

        self._fit_ended = when(self, has_ended)
        try:
            await self._fit_ended
            if goal.is_cancel_requested or not fitting.finished:
                raise TaskError("Learning was interrupted. The saved model is as it was.")
            return fitting.model()
        finally:
            self._fit_ended = None
            fitting.close()


def _fit_request(request: Any, store: SkillStore) -> FitRequest:
    folder = store.folder(request.skill)
    if not request.files and not folder.is_dir():
        remedy = suggestion(request.skill, store.skills()) if store.skills() else "Record some."
        raise InputError(f"There are no demonstrations in {folder}. {remedy}")
    files = [str(folder / Path(file).expanduser()) for file in request.files] or [str(folder)]
    choices = {name: getattr(request, name) for name in _CHOICES if getattr(request, name)}
    if request.states.isdecimal():
        choices["states"] = int(request.states)
    if not request.update:
        return FitRequest(files, choices | {"keep_all": request.keep_all})
    if not request.files:
        raise InputError("An update adds only new demonstrations. Name them in `files`.")
    if choices:
        raise InputError(f"An update keeps the model's settings. Leave out {', '.join(choices)}.")
    return FitRequest(files, {}, update=str(store.model_path(request.skill)))


def main() -> None:
    """Run the learner until it is told to stop."""
    run_node(Learner)
