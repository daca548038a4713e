"""Skills that learn in one pass, and take further demonstrations without the earlier ones."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from tphsmm_ros.arrays import Array
from tphsmm_ros.errors import InputError
from tphsmm_ros.geometry import quaternions
from tphsmm_ros.model import layout
from tphsmm_ros.model.batch import PAPER_FLOOR, duration_variances
from tphsmm_ros.model.maths import em
from tphsmm_ros.model.maths.covariances import ONLINE, factored, principal_components
from tphsmm_ros.model.maths.frames import positions_seen_from, without_orientation
from tphsmm_ros.model.maths.gaussians import diagonal_matrices, outer
from tphsmm_ros.model.maths.sva import ANY_KIND, Clusters, Penalties
from tphsmm_ros.model.preprocessing import alignment, classic, frame_weights
from tphsmm_ros.model.preprocessing.branch_weights import paper_branches
from tphsmm_ros.model.preprocessing.gripper_events import (
    Moment,
    at_nearest_approach,
    gripper_moments,
    unlike,
)
from tphsmm_ros.model.preprocessing.regularization import floors_for, stiffened, widths
from tphsmm_ros.model.preprocessing.time_warping import matched_times
from tphsmm_ros.model.preprocessing.training_set import Lesson, merged
from tphsmm_ros.model.preprocessing.trajectories import Trajectory
from tphsmm_ros.model.scales import POSE_WEIGHTS
from tphsmm_ros.model.skill import Route, Skill
from tphsmm_ros.model.storage import MAX_EXAMPLES, MAX_STATES, MAX_STEPS, require

_STEPS_OF_TRAVEL = 8
_STATE_PRICE_IN_VARIANCES = {"paper": 0.7, "default": 0.05}


def fit_skill(
    lesson: Lesson, chosen: Mapping[str, float], progress: em.Progress | None = None
) -> Skill:
    """Stream a lesson into empty sums. Penalties not `chosen` follow the data's total variance."""
    for name, value in chosen.items():
        if name not in Penalties._fields or not 0 < value < np.inf:
            raise InputError(
                f"{name}={value} is no penalty: give a positive number for any of "
                f"{', '.join(Penalties._fields)}"
            )
    variance = (lesson.local * _units(lesson)).var(axis=(0, 1)).sum() + 1e-9
    price = chosen.get("state", _STATE_PRICE_IN_VARIANCES[lesson.preset] * variance)
    shapes = _shapes(0, lesson.frame_count, lesson.views.shape[1:], len(lesson.moments))
    memory = {name: np.zeros(shape) for name, shape in shapes.items()}
    memory["penalties"] = np.array(Penalties.for_scale(price)._replace(**chosen))
    memory["stages"] = lesson.aligned.stages.astype(float)
    memory["classic"][0] = lesson.preset == "paper"
    kinds = paper_branches(lesson) if lesson.preset == "paper" else lesson.aligned.stages
    return _absorb(lesson, kinds, memory, (), lesson.description(), progress)


def update(skill: Skill, tracks: Sequence[Trajectory]) -> Skill:
    """The skill after more demonstrations. Its clock, contacts and penalties stay as they were."""
    memory = _checked_memory(skill)
    lesson = _follow_up(skill, memory, tracks)
    added = lesson.description()

    def joined(old: Array, new: Array) -> Array:
        return np.concatenate([old, new])[-MAX_EXAMPLES:]

    description = {name: getattr(skill, name) for name in added}
    for name in ("start_poses", "situations"):
        description[name] = joined(description[name], added[name])
    description["postures"] = {
        joint: joined(angles, added["postures"][joint])
        for joint, angles in skill.postures.items()
        if joint in added["postures"]
    }
    kinds = np.array(ANY_KIND) if skill.preset == "paper" else lesson.aligned.stages
    grown = _absorb(lesson, kinds, memory, skill.routes[::-1], description, None)
    carried = {name: grown.contacts[index].state for name, index in skill.taken_at.items()}
    return replace(grown, carried=carried)


def _units(lesson: Lesson) -> Array:
    """(16,) what one of each coordinate counts for in a distance.

    The paper adds them as they come. The default preset counts a turn as an arc and a rate as a
    few steps' travel, and leaves the gripper to the contacts.
    """
    if lesson.preset == "paper":
        return np.ones(layout.DIMENSIONS)
    values = np.append(POSE_WEIGHTS, 1e-3)
    return np.concatenate([values, values * _STEPS_OF_TRAVEL * lesson.aligned.dt])


def _shapes(
    states: int, frames: int, views: tuple[int, ...], contacts: int
) -> dict[str, tuple[int, ...]]:
    """The clusters' sums, their settings, and the moments at each step and each contact."""
    steps = views[0]
    return {
        **Clusters.shapes(states, frames, layout.DIMENSIONS),
        "penalties": (len(Penalties._fields),),
        "classic": (1,),
        "stages": (steps,),
        "steps_held": (states, steps),
        "view_sums": (steps + contacts, *views[1:]),
        "view_squares": (steps + contacts, *views[1:]),
    }


def _checked_memory(skill: Skill) -> dict[str, Array]:
    memory = {name: array.copy() for name, array in skill.memory.items()}
    memory.setdefault("classic", np.ones(1))  # format 1 knew no other preparation
    stages = memory.get("stages", np.zeros(0))
    views = (stages.size, len(skill.frames) + 1, layout.DIMENSIONS)
    states, frames = skill.ranks.shape
    shapes = _shapes(states, frames, views, len(skill.contacts))
    require(
        {name: array.shape for name, array in memory.items()} == shapes
        and 1 < stages.size <= MAX_STEPS
        and np.all(np.diff(stages, prepend=0, append=2 * len(skill.contacts)) >= 0)
        and all(np.all(memory[name] > 0) for name in ("penalties", "counts", "stays"))
        and all(np.all(memory[name] >= 0) for name in ("firsts", "moves", "steps_held"))
        and memory["firsts"].sum() >= 1,
        "its running sums are damaged",
    )
    return memory


def _view_moments(memory: Mapping[str, Array]) -> tuple[Array, Array]:
    """The hand's mean at each step and contact, and its summed squared deviations."""
    shown = memory["firsts"].sum()
    means = memory["view_sums"] / shown
    return means, np.maximum(memory["view_squares"] - shown * means**2, 0.0)


def _floors_and_owners(
    lesson: Lesson, memory: Mapping[str, Array], means: Array, at_contact: Array
) -> tuple[Array, Array]:
    """Floors for states with these means (K, F, 16), and the frame that owns each contact."""
    view_means, squares = _view_moments(memory)
    steps, shown = len(lesson.aligned.stages), int(memory["firsts"].sum())
    held = memory["steps_held"] / memory["counts"][:, None]
    if not memory["classic"][0]:
        owners = frame_weights.likeliest_frames(view_means[steps:], squares[steps:], shown)
        return _floors(lesson, held, view_means[:steps], squares[:steps], shown - 1), owners
    variances = squares / max(shown - 1, 1)
    owners = classic.owners(variances[steps:], view_means[steps:])
    if lesson.preset == "paper":
        return np.full(means.shape, PAPER_FLOOR), owners
    return classic.floors(np.tensordot(held, variances[:steps], 1), means, at_contact), owners


def _floors(lesson: Lesson, held: Array, means: Array, squares: Array, freedom: int) -> Array:
    """(K, F, 16) floors that give each frame its say in states that hold the steps by (K, T).

    The sums are each frame's own, so the frames' misses have to be taken as independent.
    """
    places = means[..., layout.POSITION]
    blocks = [squares[..., block].sum(axis=2) for block in (layout.POSITION, layout.QUATERNION)]
    shares, _ = frame_weights.judge(
        diagonal_matrices(np.array(blocks)),
        np.full(len(means), freedom),
        frame_weights.prior_odds(np.linalg.norm(places, axis=2)),
        places[:, -1],
        lesson.aligned.contact_steps[0],
    )
    floors = floors_for(held @ np.sum(shares * squares, axis=1) / max(freedom, 1))
    return floors[:, None] * widths(np.tensordot(held, shares, 1))


def _absorb(
    lesson: Lesson,
    kinds: Array,
    memory: dict[str, Array],
    routes: Sequence[Route],
    description: dict[str, Any],
    progress: em.Progress | None,
) -> Skill:
    clusters = Clusters(**{name: memory[name] for name in Clusters.shapes(0, 0, 0)})
    penalties, units = Penalties(*memory["penalties"]), _units(lesson)
    stages = lesson.aligned.stages
    paths, held = [], memory["steps_held"]
    kinds = np.broadcast_to(kinds, lesson.local.shape[:2])
    limit = MAX_STATES - max(kinds.max(), 0)
    for index, samples in enumerate(lesson.local * units):
        path = clusters.absorb(samples, kinds[index], stages % 2 == 1, penalties, limit)
        held = np.pad(held, [(0, len(clusters.counts) - len(held)), (0, 0)])
        held[path, np.arange(len(path))] += 1
        paths.append(path)
        if progress is not None:
            progress(index + 1, -float(np.sum((samples - clusters.means[path]) ** 2)) / len(path))
    views = np.concatenate([lesson.views, lesson.at_contacts], axis=1)
    memory = {**memory, **vars(clusters), "steps_held": held}
    memory["view_sums"] = memory["view_sums"] + views.sum(axis=0)
    memory["view_squares"] = memory["view_squares"] + np.sum(views**2, axis=0)

    means = clusters.means / units
    at_contact = (clusters.kinds % 2 == 1) & (lesson.preset != "paper")
    floors, owners = _floors_and_owners(lesson, memory, means, at_contact)
    ranks = np.count_nonzero(clusters.subspaces(penalties).any(axis=2), axis=2)
    scatters = clusters.scatters / outer(units) + diagonal_matrices(floors)
    matrices = factored(*principal_components(scatters, floors, ranks))
    stays, squares = (clusters.stays[:, 1:] / clusters.stays[:, :1]).T
    routes = merged([*routes, *lesson.routes(np.array(paths))])
    return Skill(
        **description,
        **lesson.contacts(routes[0], owners),
        covariance=ONLINE,
        ranks=ranks,
        priors=clusters.firsts / clusters.firsts.sum(),
        transitions=em.row_shares(clusters.moves),
        duration_means=stays,
        duration_variances=duration_variances(stays, squares - stays**2),
        means=means,
        covariances=stiffened(matrices, at_contact),
        routes=routes,
        memory=memory,
    )


def _follow_up(skill: Skill, memory: Mapping[str, Array], tracks: Sequence[Trajectory]) -> Lesson:
    """New tracks on the skill's clock, with its contacts and its quaternion signs."""
    for track in tracks:
        if (track.source.orientation is not None) != skill.has_orientation:
            raise InputError(
                f"{track.source.name} and the model differ in having an orientation. Record it "
                "as the first demonstrations were"
            )
    stages, is_classic = memory["stages"].astype(int), bool(memory["classic"][0])
    if is_classic:
        tracks = [classic.with_first_poses(track, skill.frames) for track in tracks]
    means, _ = _view_moments(memory)
    oriented = np.append(skill.oriented[: len(skill.frames)], False)
    poses = without_orientation(np.array([track.frames for track in tracks]), ~oriented)
    moments = _known_moments(skill, tracks, poses, means[len(stages) :], is_classic)
    if skill.preset == "paper":
        aligned = alignment.stretched(tracks, moments, len(stages), skill.dt)
    else:
        match = classic.times_of_progress if is_classic else matched_times
        aligned = alignment.warped(tracks, moments, match, skill.dt, stages)
    lesson = Lesson(
        skill.preset, skill.frames, tracks, moments, aligned, poses, oriented, skill.has_orientation
    )
    hands, usual = lesson.views[..., layout.QUATERNION], means[: len(stages), :, layout.QUATERNION]
    flips = quaternions.signs(np.einsum("mtfi,tfi->mf", hands, usual))
    states, poses = aligned.states.copy(), poses.copy()
    states[flips[:, -1] < 0] *= layout.NEGATED_QUATERNION
    poses[..., 3:] *= (flips * flips[:, -1:])[..., None]
    return replace(lesson, aligned=aligned._replace(states=states), poses=poses)


def _known_moments(
    skill: Skill, tracks: Sequence[Trajectory], poses: Array, usual: Array, is_classic: bool
) -> list[Moment]:
    """The skill's contacts in new tracks. A touch is the nearest pass to its `usual` place."""
    actions = [contact.action for contact in skill.contacts if contact.action != "touch"]
    for track in tracks:
        if cause := unlike(track, actions):
            raise InputError(f"{track.source.name} {cause}. Remove it, or record it again")
    switches = gripper_moments(tracks, actions)
    if not is_classic:
        switches = at_nearest_approach(tracks, switches)
    moments: list[Moment] = []
    for contact, places in zip(skill.contacts, usual, strict=True):
        if contact.action != "touch":
            moments.append(switches.pop(0))
            continue
        frame = (*skill.frames, None).index(contact.frame)
        samples = []
        for index, track in enumerate(tracks):
            first = moments[-1].samples[index] if moments else 0
            last = switches[0].samples[index] if switches else len(track.time)
            path = track.values[first : last + 1, layout.POSITION]
            local = positions_seen_from(poses[index], path)[:, frame]
            misses = np.linalg.norm(local - places[frame, layout.POSITION], axis=1)
            # A place touched twice must yield its first visit first.
            near = misses <= misses.min() + 0.01
            visit = near & (np.cumsum(np.diff(near, prepend=False)) == 1)
            samples.append(first + np.argmin(np.where(visit, misses, np.inf)))
        moments.append(Moment("touch", np.array(samples)))
    return moments
