"""The report's figures. They contain no user-given names, which the page sets as HTML text."""

from collections.abc import Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from matplotlib.patches import Circle, Ellipse, FancyArrowPatch

from tphsmm_ros.arrays import Array
from tphsmm_ros.cli.report.analysis import Reproduction
from tphsmm_ros.model.layout import POSITION
from tphsmm_ros.model.maths import hsmm
from tphsmm_ros.model.skill import Skill
from tphsmm_ros.motion.plan import Schedule

DEMO_COLOUR, PLAN_COLOUR = "#555555", "#d1495b"
MIN_TRANSITION = 0.02

_WIDTH = 10.0  # inches
_VIEWS = ((0, 1), (0, 2), (1, 2))
_PATH_POINTS = 250
_STATES_PER_ROW = 10
_NODE_RADIUS = 0.2
_ROW_HEIGHT = 1.3


def frame_colour(index: int) -> str:
    """The colour of a frame, as #rrggbb."""
    return to_hex(colormaps["tab20"](2 * index % 20 + index // 10 % 2))


def states_in_frame(skill: Skill, frame: int, states: Array, paths: Sequence[Array]) -> Figure:
    """Plot paths in one task frame, with the states' Gaussians at one standard deviation.

    Args:
        skill: the model.
        frame: the frame's index in `skill.frame_labels`.
        states: the indices of the states to draw.
        paths: each (T, 3) in that frame, m.
    """
    figure, views = _three_views(3.3)
    means, covariances = skill.means[:, frame, POSITION], skill.covariances[:, frame]
    for axes, plane in views:
        for path in paths:
            axes.plot(*_subsampled(path)[:, plane].T, color=DEMO_COLOUR, linewidth=0.7, zorder=3)
        for state, colour in zip(states, _state_colours(skill)[states], strict=True):
            variances, directions = np.linalg.eigh(covariances[state][np.ix_(plane, plane)])
            angle = np.degrees(np.arctan2(directions[1, 0], directions[0, 0]))
            size = 2 * np.sqrt(variances)
            centre = tuple(means[state, plane])
            axes.add_patch(Ellipse(centre, *size, angle=angle, color=colour, alpha=0.4))
        axes.plot(0, 0, "k+", markersize=12, zorder=4)
    return figure


def planned_path(reproduction: Reproduction) -> Figure:
    """Plot a plan, with its start and keyposes, against the demonstrated path."""
    figure, views = _three_views(2.6)
    planned = reproduction.plan.poses[:, POSITION]
    for axes, plane in views:
        if reproduction.demonstrated is not None:
            axes.plot(*_subsampled(reproduction.demonstrated)[:, plane].T, ":", color=DEMO_COLOUR)
        axes.plot(*_subsampled(planned)[:, plane].T, color=PLAN_COLOUR)
        axes.plot(*planned[0, plane], "s", color=PLAN_COLOUR)
        axes.plot(*reproduction.keypose_positions[:, plane].T, "ko", markerfacecolor="none")
    return figure


def transition_graph(skill: Skill) -> Figure:
    """Plot the states and their transitions, each state above its duration distribution."""
    rows, columns = np.divmod(_visit_order(skill), _STATES_PER_ROW)
    columns = np.where(rows % 2, _STATES_PER_ROW - 1 - columns, columns)
    centres = np.column_stack([columns, -_ROW_HEIGHT * rows])
    bottom = centres[:, 1].min() - 0.8
    figure = Figure((_WIDTH, 0.9 * (0.8 - bottom)))
    axes = figure.add_axes((0, 0, 1, 1), aspect="equal", frame_on=False, xticks=[], yticks=[])
    axes.set(xlim=(-1, _STATES_PER_ROW), ylim=(bottom, 0.8))
    nodes = []
    for state, (colour, (x, y)) in enumerate(zip(_state_colours(skill), centres, strict=True)):
        actions = [contact.action for contact in skill.contacts if contact.state == state]
        nodes.append(Circle((x, y), _NODE_RADIUS, facecolor=colour, alpha=0.6))
        axes.add_patch(nodes[-1])
        axes.text(x, y, str(state + 1), ha="center", va="center")
        axes.text(x, y + 0.27, ", ".join(actions), ha="center", fontsize=9, weight="bold")
        distribution = skill.duration_laws[state]
        across = x + np.linspace(-0.3, 0.3, len(distribution))
        axes.fill_between(
            across, y - 0.48, y - 0.48 + 0.2 * distribution / distribution.max(), color=colour
        )
        mean, deviation = skill.duration_means[state], np.sqrt(skill.duration_variances[state])
        duration = f"{mean * skill.dt:.2f} ± {deviation * skill.dt:.2f} s"
        axes.text(x, y - 0.64, duration, ha="center", fontsize=7.5)
    for source, target in np.argwhere(skill.jumps >= MIN_TRANSITION):
        curvature = _curvature(centres[target] - centres[source], rows[source])
        arrow = FancyArrowPatch(
            centres[source],
            centres[target],
            patchA=nodes[source],
            patchB=nodes[target],
            arrowstyle="-|>",
            connectionstyle=f"arc3,rad={curvature}",
            mutation_scale=10,
            linewidth=0.3 + 1.2 * skill.jumps[source, target],
            color=DEMO_COLOUR,
        )
        axes.add_patch(arrow)
    return figure


def forward_variable(skill: Skill, schedule: Schedule) -> Figure:
    """Plot the forward variable without observations (Eq. 3), above the planned states."""
    figure, axes, times = _timeline(schedule, "probability")
    probabilities = hsmm.occupancy(skill.priors, skill.jumps, skill.duration_laws, len(times))
    colours = _state_colours(skill)
    for state, colour in enumerate(colours):
        axes.plot(times, probabilities[:, state], color=colour)
    states, durations = hsmm.runs(schedule.states)
    bars = np.column_stack([np.cumsum(durations) - durations, durations]) * schedule.dt
    axes.broken_barh(bars.tolist(), (-0.14, 0.1), color=colours[states], alpha=0.6)
    for state, (start, length) in zip(states, bars, strict=True):
        if length > schedule.duration / 70:
            middle = start + length / 2
            axes.text(middle, -0.095, str(state + 1), ha="center", va="center", fontsize=7)
    axes.set_ylim(-0.14, 1.02)
    return figure


def weights_over_time(weights: Array, schedule: Schedule) -> Figure:
    """Plot the frame weights (T, F) at each step of the schedule, stacked."""
    figure, axes, times = _timeline(schedule, "frame weight")
    colours = [frame_colour(index) for index in range(weights.shape[1])]
    axes.stackplot(times, weights.T, colors=colours, step="post", alpha=0.8)
    axes.set_ylim(0, 1)
    return figure


def _curvature(move: Array, row: int) -> float:
    """An arrow's curvature: none to the next state, else enough to avoid the duration plots."""
    across, up = move
    onwards = -1 if row % 2 else 1
    if up:
        return -1.3 * onwards / np.hypot(across, up)
    if across == onwards:
        return 0.0
    return -(1.1 if across * onwards > 0 else 0.7) / across


def _three_views(height: float) -> tuple[Figure, list[tuple[Axes, list[int]]]]:
    figure, views = Figure((_WIDTH, height), constrained_layout=True), []
    for index, (across, up) in enumerate(_VIEWS, 1):
        axes = figure.add_subplot(1, 3, index)
        axes.set(xlabel=f"{'xyz'[across]} (m)", ylabel=f"{'xyz'[up]} (m)")
        axes.set_aspect("equal", adjustable="datalim")
        axes.locator_params(nbins=4)
        views.append((axes, [across, up]))
    return figure, views


def _timeline(schedule: Schedule, quantity: str) -> tuple[Figure, Axes, Array]:
    """Axes over the task's time, with the keyposes marked."""
    figure = Figure((_WIDTH, 2.6), constrained_layout=True)
    axes = figure.add_subplot(xlabel="time (s)", ylabel=quantity)
    axes.set_xlim(0, max(schedule.duration, schedule.dt))
    for event in schedule.events:
        axes.axvline(event.step * schedule.dt, color="k", linestyle="--", linewidth=0.8)
        axes.text(event.step * schedule.dt, 1.05, event.action, ha="center", weight="bold")
    return figure, axes, np.arange(len(schedule.states)) * schedule.dt


def _visit_order(skill: Skill) -> Array:
    """(K,) each state's rank by its first visit on any route. Unvisited states come last."""
    first_visits = np.full(skill.state_count, np.inf)
    for route in skill.routes:
        np.minimum.at(first_visits, list(route.states), np.arange(len(route.states)))
    return np.argsort(np.argsort(first_visits, kind="stable"))


def _state_colours(skill: Skill) -> Array:
    """(K, 4) from blue at the task's start to red at its end."""
    return colormaps["turbo"](0.08 + 0.84 * _visit_order(skill) / max(skill.state_count - 1, 1))


def _subsampled(path: Array) -> Array:
    return path[np.linspace(0, len(path) - 1, min(len(path), _PATH_POINTS)).astype(int)]
