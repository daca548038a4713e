"""Assembles the report as one HTML document, with no scripts and no external resources.

The document is built as an element tree, so user-given names are escaped when it is serialised.
"""

import base64
import io
from collections.abc import Iterable, Sequence
from xml.etree.ElementTree import Element, SubElement, tostring

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from tphsmm_ros.cli.common import progress_bar
from tphsmm_ros.cli.report import figures
from tphsmm_ros.cli.report.advice import Advice
from tphsmm_ros.cli.report.analysis import Reproduction, dominant_phases, frame_weights
from tphsmm_ros.model.layout import POSITION
from tphsmm_ros.model.skill import Skill

_MAX_PATHS = 24
_MAX_REPRODUCTIONS = 8
_MIN_WEIGHT = 0.05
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


def render(title: str, skill: Skill, reproductions: Sequence[Reproduction], advice: Advice) -> str:
    """Return the report's HTML.

    Args:
        title: the model's name.
        skill: the model.
        reproductions: at least one. The plots over time use the first.
        advice: shown at the end.
    """
    page = Element("html", lang="en")
    head, body = SubElement(page, "head"), SubElement(page, "body")
    SubElement(head, "meta", charset="utf-8")
    SubElement(head, "meta", {"http-equiv": "Content-Security-Policy", "content": _POLICY})
    SubElement(head, "meta", name="viewport", content="width=device-width")
    _add(head, "title", f"What {title} learned")
    _add(head, "style", _STYLE)
    _add(body, "h1", f"What {title} learned")
    sections = _summary, _in_each_frame, _reproductions, _timing, _weights
    for section in progress_bar("Drawing", "sections", sections):
        section(body, skill, reproductions)
    _add(body, "h2", "Advice")
    points = SubElement(body, "ul")
    for sentence in advice.sentences:
        _add(points, "li", sentence)
    return "<!DOCTYPE html>\n" + tostring(page, encoding="unicode", method="html")


def _summary(body: Element, skill: Skill, reproductions: Sequence[Reproduction]) -> None:
    schedule = reproductions[0].plan.schedule
    _add(
        body,
        "p",
        f"{skill.state_count} states with {skill.covariance} covariances, from the {skill.preset} "
        f"preset: {skill.parameter_count} parameters. The task takes {schedule.duration:.1f} s. "
        f"Task frames: {', '.join(skill.frames) or 'none'}.",
    )
    for loop in skill.loops:
        first, last = loop.first + 1, loop.first + 2 * loop.size
        _add(body, "p", f"States {first} to {last} are a repeated motion: {loop}.")
    for first, last in schedule.holds:
        seconds = (last - first + 1) * schedule.dt
        _add(body, "p", f"At {first * schedule.dt:.1f} s the hand holds still for {seconds:.1f} s.")
    if schedule.events:
        rows = (
            (e.action, f"{e.step * schedule.dt:.1f} s", e.frame or "(base)", str(e.state + 1))
            for e in schedule.events
        )
        _table(body, ("Keypose", "Time", "Frame", "State"), rows)


def _in_each_frame(body: Element, skill: Skill, reproductions: Sequence[Reproduction]) -> None:
    paths = "Planned paths" if reproductions[0].demonstrated is None else "Demonstrations"
    _add(body, "h2", f"{paths} seen from each frame")
    _add(
        body,
        "p",
        "Each ellipse is a state, at one standard deviation, from blue at the start to red at the "
        "end; the cross is the frame's origin. Where the paths bunch and the ellipses are small, "
        "the frame decides where the hand goes. A state is left out of a frame that has under "
        f"{_MIN_WEIGHT:.0%} of the weight in it.",
    )
    local_paths = [
        reproduction.path_in_frames(skill) for reproduction in reproductions[:_MAX_PATHS]
    ]
    weights = frame_weights(skill, reproductions[0].frames)
    for index, label in enumerate(skill.frame_labels):
        _add(body, "h3", label)
        states = np.flatnonzero(weights[:, index] >= _MIN_WEIGHT)
        figure = figures.states_in_frame(
            skill, index, states, [path[:, index] for path in local_paths]
        )
        _picture(body, figure, f"{paths} and states in frame {label}")


def _reproductions(body: Element, skill: Skill, reproductions: Sequence[Reproduction]) -> None:
    _add(body, "h2", "Reproductions")
    _add(body, "p", "Each plan uses only the frames and its start (square). Rings are keyposes.")
    if reproductions[0].demonstrated is not None:
        _legend(body, [("planned", figures.PLAN_COLOUR), ("demonstrated", figures.DEMO_COLOUR)])
        heads = ("Demonstration", "Mean distance to its path (mm)", "At each keypose (mm)")
        _table(body, heads, map(_error_row, reproductions))
    for reproduction in reproductions[:_MAX_REPRODUCTIONS]:
        _add(body, "h3", reproduction.name)
        _picture(body, figures.planned_path(reproduction), f"The plan for {reproduction.name}")
    if len(reproductions) > _MAX_REPRODUCTIONS:
        _add(body, "p", f"The first {_MAX_REPRODUCTIONS} of {len(reproductions)} are drawn.")


def _error_row(reproduction: Reproduction) -> tuple[str, str, str]:
    along_path = 1000 * reproduction.distances(reproduction.plan.poses[:, POSITION])
    at_keyposes = [
        f"{1000 * error:.1f}" for error in reproduction.distances(reproduction.keypose_positions)
    ]
    return reproduction.name, f"{along_path.mean():.0f}", ", ".join(at_keyposes) or "none"


def _timing(body: Element, skill: Skill, reproductions: Sequence[Reproduction]) -> None:
    _add(body, "h2", "Transitions and durations")
    _add(
        body,
        "p",
        "Under each state is its duration. A thicker arrow is a likelier transition; those under "
        f"{figures.MIN_TRANSITION:.0%} are left out.",
    )
    _picture(body, figures.transition_graph(skill), "The transition graph")
    _add(body, "h2", "The forward variable")
    _add(
        body,
        "p",
        "The probability of being in each state over time. The strip below has the states that "
        f"the plan for {reproductions[0].name} takes.",
    )
    figure = figures.forward_variable(skill, reproductions[0].plan.schedule)
    _picture(body, figure, "The forward variable over time")


def _weights(body: Element, skill: Skill, reproductions: Sequence[Reproduction]) -> None:
    schedule, labels = reproductions[0].plan.schedule, skill.frame_labels
    weights = frame_weights(skill, reproductions[0].frames)[schedule.states]
    _add(body, "h2", "Frame weights")
    _add(body, "p", "A frame's weight is the fraction of its motion that the target follows.")
    _legend(body, [(label, figures.frame_colour(index)) for index, label in enumerate(labels)])
    _picture(body, figures.weights_over_time(weights, schedule), "The frame weights over time")
    rows = (
        (f"{phase.start:.1f} to {phase.end:.1f} s", labels[phase.frame])
        for phase in dominant_phases(weights, schedule.dt)
    )
    _table(body, ("Phase", "Dominant frame"), rows)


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
