"""The report as one HTML document that loads nothing and runs nothing.

It is built as a tree and serialised, so every name becomes text without anyone escaping it.
"""

import base64
import io
from collections.abc import Iterable, Sequence
from xml.etree.ElementTree import Element, SubElement, tostring

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from tqdm import tqdm

from tphsmm_ros.cli.report import figures
from tphsmm_ros.cli.report.advice import Advice
from tphsmm_ros.cli.report.findings import Attempt, frame_shares, governed_phases
from tphsmm_ros.model.layout import POSITION
from tphsmm_ros.model.skill import Skill

_MOST_PATHS = 24
_MOST_REPRODUCTIONS = 8
_LEAST_SHARE = 0.05
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #222; background: #fff;
       max-width: 62rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere }
h2 { margin-top: 2.5rem; border-bottom: 1px solid #ccc }
h3 { margin-bottom: 0; font-size: 1rem }
img { width: 100% }
table { border-collapse: collapse }
th, td { padding: 0.15rem 1.5rem 0.15rem 0; text-align: left; border-bottom: 1px solid #eee }
span { border-left: 1em solid; padding: 0 1.5em 0 0.4em }
"""


def render(title: str, skill: Skill, attempts: Sequence[Attempt], advice: Advice) -> str:
    """The page. The first attempt stands for the task in the pictures over time."""
    page = Element("html", lang="en")
    head, body = SubElement(page, "head"), SubElement(page, "body")
    SubElement(head, "meta", charset="utf-8")
    SubElement(head, "meta", {"http-equiv": "Content-Security-Policy", "content": _POLICY})
    SubElement(head, "meta", name="viewport", content="width=device-width")
    _add(head, "title", f"What {title} learned")
    _add(head, "style", _STYLE)
    _add(body, "h1", f"What {title} learned")
    sections = _summary, _in_each_frame, _reproductions, _timing, _governing
    for section in tqdm(sections, desc="Drawing", leave=False, delay=1):
        section(body, skill, attempts)
    _add(body, "h2", "Advice")
    points = SubElement(body, "ul")
    for sentence in advice.sentences:
        _add(points, "li", sentence)
    return "<!DOCTYPE html>\n" + tostring(page, encoding="unicode", method="html")


def _summary(body: Element, skill: Skill, attempts: Sequence[Attempt]) -> None:
    schedule = attempts[0].plan.schedule
    _add(
        body,
        "p",
        f"{skill.state_count} states with {skill.covariance} covariances, from the {skill.preset} "
        f"preset: {skill.parameter_count} parameters. The task takes {schedule.duration:.1f} s. "
        f"Task frames: {', '.join(skill.frames) or 'none'}.",
    )
    if schedule.events:
        rows = (
            (e.action, f"{e.step * schedule.dt:.1f} s", e.frame or "(base)", str(e.state + 1))
            for e in schedule.events
        )
        _table(body, ("Contact", "Time", "Frame", "State"), rows)


def _in_each_frame(body: Element, skill: Skill, attempts: Sequence[Attempt]) -> None:
    paths = "Planned paths" if attempts[0].shown is None else "Demonstrations"
    _add(body, "h2", f"{paths} seen from each frame")
    _add(
        body,
        "p",
        "Each ellipse is a state, at one standard deviation, from blue at the start to red at the "
        "end; the cross is the frame's origin. Where the paths bunch and the ellipses are small, "
        "the frame decides where the hand goes. A state is left out of a frame that has under "
        f"{_LEAST_SHARE:.0%} of the say in it.",
    )
    seen = [attempt.seen_from_frames(skill) for attempt in attempts[:_MOST_PATHS]]
    shares = frame_shares(skill, attempts[0].frames)
    for index, label in enumerate(skill.frame_labels):
        _add(body, "h3", label)
        states = np.flatnonzero(shares[:, index] >= _LEAST_SHARE)
        figure = figures.states_in_frame(skill, index, states, [path[:, index] for path in seen])
        _picture(body, figure, f"{paths} and states in frame {label}")


def _reproductions(body: Element, skill: Skill, attempts: Sequence[Attempt]) -> None:
    _add(body, "h2", "Reproductions")
    _add(
        body, "p", "Each plan knows only the frames and its start, the square. Rings are contacts."
    )
    if attempts[0].shown is not None:
        _legend(body, [("planned", figures.PLAN_COLOUR), ("shown", figures.SHOWN_COLOUR)])
        rows = (
            (
                attempt.name,
                f"{1000 * attempt.gaps(attempt.plan.poses[:, POSITION]).mean():.0f}",
                ", ".join(f"{1000 * gap:.1f}" for gap in attempt.gaps(attempt.contacts)) or "none",
            )
            for attempt in attempts
        )
        _table(body, ("Demonstration", "Mean gap to its path (mm)", "At each contact (mm)"), rows)
    for attempt in attempts[:_MOST_REPRODUCTIONS]:
        _add(body, "h3", attempt.name)
        _picture(body, figures.reproduction(attempt), f"The plan for {attempt.name}")
    if len(attempts) > _MOST_REPRODUCTIONS:
        _add(body, "p", f"The first {_MOST_REPRODUCTIONS} of {len(attempts)} are drawn.")


def _timing(body: Element, skill: Skill, attempts: Sequence[Attempt]) -> None:
    _add(body, "h2", "Transitions and durations")
    _add(
        body,
        "p",
        "Under each state is how long it lasts. A thicker arrow is a likelier move; those under "
        f"{figures.LEAST_JUMP:.0%} are left out.",
    )
    _picture(body, figures.transition_graph(skill), "The transition graph")
    _add(body, "h2", "The forward variable")
    _add(
        body,
        "p",
        "The probability of being in each state over time. The strip below has the states that "
        f"the plan for {attempts[0].name} takes.",
    )
    figure = figures.forward_variable(skill, attempts[0].plan.schedule)
    _picture(body, figure, "The forward variable over time")


def _governing(body: Element, skill: Skill, attempts: Sequence[Attempt]) -> None:
    schedule, labels = attempts[0].plan.schedule, skill.frame_labels
    shares = frame_shares(skill, attempts[0].frames)[schedule.states]
    _add(body, "h2", "Which frame governs each phase")
    _add(body, "p", "A frame's share is how much of its own movement the hand's target follows.")
    _legend(body, [(label, figures.frame_colour(index)) for index, label in enumerate(labels)])
    _picture(body, figures.governing_frames(shares, schedule), "The frames' shares over time")
    rows = (
        (f"{phase.start:.1f} to {phase.end:.1f} s", labels[phase.frame])
        for phase in governed_phases(shares, schedule.dt)
    )
    _table(body, ("Phase", "Largest share"), rows)


def _add(parent: Element, tag: str, text: str) -> Element:
    element = SubElement(parent, tag)
    element.text = text
    return element


def _table(body: Element, heads: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    table = SubElement(body, "table")
    for index, cells in enumerate([heads, *rows]):
        row = SubElement(table, "tr")
        for cell in cells:
            _add(row, "td" if index else "th", cell)


def _legend(body: Element, entries: Iterable[tuple[str, str]]) -> None:
    line = SubElement(body, "p")
    for label, colour in entries:
        _add(line, "span", label).set("style", f"border-color: {colour}")


def _picture(body: Element, figure: Figure, description: str) -> None:
    drawing = io.BytesIO()
    # With a fixed salt and no date, the same model gives the same page.
    with matplotlib.rc_context({"svg.hashsalt": "tphsmm"}):
        figure.savefig(drawing, format="svg", metadata={"Date": None})
    source = "data:image/svg+xml;base64," + base64.b64encode(drawing.getvalue()).decode()
    SubElement(body, "img", src=source, alt=description)
