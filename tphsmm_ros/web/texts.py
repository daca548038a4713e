"""The page's sentences, as HTML in which every name and message is mere text."""

from html import escape

from tphsmm_ros.control.status import Phase
from tphsmm_ros.web.library import Library
from tphsmm_ros.web.session import NO_MOTION, Notice, Session
from tphsmm_ros.web.snapshot import Snapshot

ENOUGH = 4
"""Demonstrations that the page asks for."""
COLORS = ("#1c7ed6", "#ae3ec9", "#0ca678", "#e8590c", "#5c940d", "#d6336c")
"""Of the demonstrations in turn."""

_PHASES = {
    Phase.IDLE: "No goal so far",
    Phase.WAITING: "Checking and planning",
    Phase.APPROACHING: "Going to the start",
    Phase.POSTURING: "Turning the elbow",
    Phase.MOVING: "Moving",
    Phase.ARRIVING: "Closing in",
    Phase.GRIPPING: "Working the gripper",
    Phase.RETRYING: "Trying the grasp again",
    Phase.YIELDING: "Giving way to you",
    Phase.SUCCEEDED: "The last goal succeeded",
    Phase.REFUSED: "The last goal was refused",
    Phase.STOPPED: "The last goal was stopped",
    Phase.ABORTED: "The last goal was given up",
}


def next_step(session: Session, snapshot: Snapshot) -> str:
    """What a newcomer should do now."""
    library, simulated = session.library, session.simulated
    count = len(library.entries)
    task = f"<i>{escape(snapshot.task)}</i><br>" if snapshot.task else ""
    if snapshot.arm is None:
        text = "The arm is not reporting. If this lasts, run <code>tphsmm doctor</code>."
    elif snapshot.has_goal and simulated:
        text = "Drag an object by its arrows, and watch the plan bend."
    elif session.watching:
        text = f"{task}A script is in charge, and this page only watches."
    elif session.doing or snapshot.has_goal:
        text = f"{escape(session.doing or 'Running')} …"
    elif session.recording and simulated:
        text = (
            f"{task}Drag the hand by its arrows. The thin line shows what is under it. Pull it "
            "down until it touches, then work the gripper. At the end, press <b>Save</b>."
        )
    elif session.recording and not session.has_buttons:
        text = "Guide the arm by hand, and work the gripper from here. Then press <b>Save</b>."
    elif session.recording:
        text = "Guide the arm by its cuff, whose buttons work the gripper. Then press <b>Save</b>."
    elif library.is_learned and not session.may_move:
        text = f"<b>Dry run</b> shows the path. {NO_MOTION}"
    elif library.is_learned and session.used:
        text = "Press <b>New situation</b> to run again, or <b>Record</b> to teach it more."
    elif library.is_learned:
        text = "<b>Dry run</b> shows the path from here, and <b>Run</b> moves the arm."
    elif count >= ENOUGH or library.has_model:
        text = f"Press <b>Learn</b> to learn from the {count} demonstrations."
    else:
        move = "Move the objects, press" if count and not simulated else "Press"
        text = f"{task}{move} <b>Record</b> and show the task: {count} of {ENOUGH} times so far."
    return _box(text, "#e7f5ff", "next", "min-height:6.6em")


def goal(snapshot: Snapshot) -> str:
    """The controller's phase, progress and reason, and the frames that were never seen."""
    status = snapshot.status
    if status is None:
        text = "The controller is not reporting."
    else:
        share = f": {status.progress:.0%} done" if snapshot.has_goal else ""
        text = f"<b>{_PHASES[Phase(status.state)]}{share}.</b>"
        if status.reason:
            text += f" {escape(status.message)}"
    if unseen := [name for name, seen in snapshot.frames.items() if seen is None]:
        text += f" Not seen yet: {escape(', '.join(unseen))}."
    return _box(text, "#f1f3f5", "goal")


def outcome(notice: Notice) -> str:
    """How the latest job ended."""
    color = "#ebfbee" if notice.good else "#fff0e6"
    return _box(escape(notice.text), color, "outcome") if notice.text else ""


def listing(library: Library) -> str:
    """A line for each demonstration, in the colour of its path."""
    lines = []
    for number, entry in enumerate(library.entries.values()):
        remark = escape(entry.problem) or f"{entry.seconds:.0f} s"
        if entry.name in library.set_aside:
            remark += ", <b>set aside as faulty</b>"
        dot = f'<span style="color:{COLORS[number % len(COLORS)]}">●</span>'
        lines.append(f"{dot} {escape(entry.name)}: {remark}")
    return _box("<br>".join(lines) or "None yet.", "#fff", "listing")


def _box(html: str, color: str, name: str, style: str = "") -> str:
    return (
        f'<div id="{name}" style="margin:0 10px 8px;padding:6px 8px;border-radius:4px;color:#222;'
        f'font-size:13px;line-height:1.4;overflow-wrap:anywhere;background:{color};{style}">'
        f"{html}</div>"
    )
