"""The buttons and texts beside the scene."""

from collections.abc import Callable
from typing import Any

import viser

from tphsmm_ros.web import texts
from tphsmm_ros.web.drawing import assign
from tphsmm_ros.web.session import Notice, Session
from tphsmm_ros.web.snapshot import Snapshot

_NONE = "(none)"
# viser's buttons have one size, so the stop is picked out by its icon. It never scrolls away.
_STYLE = """<style>
button:has(.icon-tabler-hand-stop) { height: 56px !important; font-size: 22px !important; }
div:has(> button .icon-tabler-hand-stop) { position: sticky; top: 0; z-index: 9; }
.mantine-ScrollArea-content div:has(.icon-tabler-hand-stop) { overflow: visible !important; }
</style>"""


class Panel:
    """Offers only what can be done now.

    Attributes:
        layers: a checkbox for each part of the scene that can be hidden.
    """

    def __init__(self, gui: viser.GuiApi, session: Session) -> None:
        self._gui, self._session = gui, session
        self._closed = False
        gui.configure_theme(show_logo=False, show_share_button=False)
        gui.main_panel.dock_right()
        gui.set_panel_label("tphsmm")
        gui.add_html(_STYLE)
        stop = gui.add_button("STOP", color="red", icon=viser.Icon.HAND_STOP)
        stop.on_click(lambda _: session.stop())
        self._next = gui.add_html("")
        self._record = self._button("Record", "Starting the recording", session.record)
        self._gripper = gui.add_button("Close the gripper", color="teal")
        self._gripper.on_click(lambda _: self._work_gripper())
        self._save = self._button("Save", "Saving", session.save)
        self._discard = self._button("Discard", "Discarding", session.discard, "gray")
        self._example = self._button(
            "Record a scripted example", "Recording a script", session.show_example, "gray"
        )
        self._shuffle = self._button("New situation", "Setting up", session.shuffle, "gray")
        self._learn = self._button("Learn", "Learning", session.learn)
        self._dry_run = self._button("Dry run", "Planning", lambda: session.run(dry_run=True))
        self._run = self._button("Run", "Running", lambda: session.run(dry_run=False), "green")
        self._outcome, self._goal = gui.add_html(""), gui.add_html("")
        self._progress = gui.add_progress_bar(0.0)
        self._skill = gui.add_dropdown("Skill", [session.library.skill])
        self._skill.on_update(self._hear_choice)
        with gui.add_folder("New skill", expand_by_default=False):
            name = gui.add_text("Name", "")
            gui.add_button("Start this skill").on_click(lambda _: self._choose(name.value))
        with gui.add_folder("Demonstrations"):
            self._listing = gui.add_html("")
            self._file = gui.add_dropdown("File", [_NONE])
            self._remove = self._button(
                "Remove this file", "Removing", lambda: session.remove(self._file.value), "gray"
            )
        with gui.add_folder("Show", expand_by_default=False):
            self.layers = {
                layer: gui.add_checkbox(layer.capitalize(), True)
                for layer in ("demonstrations", "states", "keep-outs")
            }

    def show(self, snapshot: Snapshot, skills: list[str]) -> None:
        """Bring every text and button up to date."""
        session, library = self._session, self._session.library
        self._closed = snapshot.closed
        busy = bool(session.doing) or snapshot.has_goal or session.watching
        recording, simulated = session.recording, session.simulated
        needs_gripper = snapshot.fingers and not session.has_buttons
        for button, visible, usable in (
            (self._record, not recording, snapshot.arm is not None),
            (self._gripper, recording and (simulated or needs_gripper), True),
            (self._save, recording, True),
            (self._discard, recording, True),
            (self._example, simulated and not recording, True),
            (self._shuffle, simulated and not recording, True),
            (self._learn, not recording, bool(library.entries)),
            (self._dry_run, not recording, library.has_model),
            (self._run, not recording, library.has_model and session.may_move),
            (self._remove, bool(library.entries), not recording),
        ):
            assign(button, visible=visible, disabled=busy or not usable)
        assign(self._gripper, label=f"{'Open' if snapshot.closed else 'Close'} the gripper")
        assign(self._next, content=texts.next_step(session, snapshot))
        assign(self._outcome, content=texts.outcome(session.notice))
        assign(self._goal, content=texts.goal(snapshot))
        assign(self._listing, content=texts.listing(library))
        progress = round(100 * snapshot.status.progress) if snapshot.has_goal else 0
        assign(self._progress, visible=snapshot.has_goal, value=progress)
        files = tuple(reversed(library.entries)) or (_NONE,)
        if files != self._file.options:
            assign(self._file, options=files, value=files[0])
        assign(self._file, visible=bool(library.entries))
        assign(self._skill, disabled=busy or recording)
        if not busy:
            options = tuple(sorted({*skills, library.skill}))
            assign(self._skill, options=options, value=library.skill)

    def _button(self, label: str, doing: str, job: Callable[[], Notice], color: Any = None) -> Any:
        button = self._gui.add_button(label, color=color, disabled=True)
        button.on_click(lambda _: self._session.begin(doing, job))
        return button

    def _hear_choice(self, event: viser.GuiEvent) -> None:
        if event.client is not None:  # and not our own update of the list
            self._choose(self._skill.value)

    def _choose(self, skill: str) -> None:
        self._session.begin("Reading", lambda: self._session.choose(skill))

    def _work_gripper(self) -> None:
        session, close = self._session, not self._closed
        if session.has_buttons:
            session.post("simulator/inject", name="close_button" if close else "open_button")
        else:
            session.begin("Working the gripper", lambda: session.work_gripper(close))
