"""Online learning (the paper's Section 4.3): running sums that take one demonstration at a time.

The sums are `Skill.memory`. Model files store its keys, so they cannot be renamed. With K states,
T aligned time steps, C keyposes and N frames, they are:

    counts, means, squares   each state's number of samples, mean and scatter (see `Clusters`)
    firsts        (K,) how many demonstrations began in each state: the initial probabilities
    moves         (K, K) how often each transition was taken: the transition probabilities
    stays         (K, 3) visits, and their summed durations and squared durations: the durations
    kinds         (K,) the segment that each state belongs to; with the paper preset, its branch
    stages        (T,) the segment of each step. Segment 2c leads to keypose c; 2c + 1 rests at it
    steps_held    (K, T) how often each state took the sample at each step
    view_sums     (T + C, N, 16) the samples at each step, then at each keypose, as observed from
                  each frame and summed over the demonstrations. They give the frame weights
    view_squares  (T + C, N, 16) the sum of their squares
    penalties     (5,) the fields of `Penalties`
    classic       (1,) 1 if the model dates from file format 1, whose preprocessing (`frozen`)
                  every update must then keep
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from tphsmm_ros.arrays import Array
from tphsmm_ros.errors import InputError
from tphsmm_ros.geometry import quaternions
from tphsmm_ros.model import layout
from tphsmm_ros.model.maths import em, hsmm
from tphsmm_ros.model.maths.covariances import ONLINE, factored, principal_components
from tphsmm_ros.model.maths.frames import positions_seen_from, seen_from, without_orientation
from tphsmm_ros.model.maths.gaussians import diagonal_matrices, outer
from tphsmm_ros.model.maths.sva import Clusters, Penalties
from tphsmm_ros.model.preprocessing import frame_weights, gripper_events, regularization
from tphsmm_ros.model.preprocessing.alignment import Alignment
from tphsmm_ros.model.preprocessing.gripper_events import KeyposeSamples
from tphsmm_ros.model.preprocessing.training_set import SkillFields, TrainingSet, merge_routes
from tphsmm_ros.model.preprocessing.trajectories import Trajectory
from tphsmm_ros.model.scales import POSE_WEIGHTS
from tphsmm_ros.model.skill import Route, Skill
from tphsmm_ros.model.storage import MAX_EXAMPLES, MAX_STATES, MAX_STEPS, require

_RATE_WEIGHT_STEPS = 8


@dataclass
class OnlineModel:
    """An online model while it absorbs demonstrations.

    Attributes:
        memory: the running sums.
        metric: (16,) the weight of each coordinate in a distance. The sums are in these units.
        fields: from `TrainingSet.skill_fields`.
        routes: the state sequences so far, the latest last.
        previous: the skill that is being updated, if any.
    """

    memory: dict[str, Array]
    metric: Array
    fields: SkillFields
    routes: list[Route]
    previous: Skill | None = None

    @property
    def segments(self) -> Array:
        """(T,) the segment of each step."""
        return self.memory["stages"].astype(int)

    @property
    def demo_count(self) -> int:
        """The number of demonstrations absorbed."""
        return int(self.memory["firsts"].sum())

    @property
    def means(self) -> Array:
        """(K, F, 16) the states' means."""
        return self.memory["means"] / self.metric

    @property
    def at_keypose(self) -> Array:
        """(K,) whether each state is a keypose's, if samples were absorbed by segment.

        Odd segments are the rests at keyposes, and even ones the motion between them.
        """
        return self.memory["kinds"] % 2 == 1

    @property
    def step_shares(self) -> Array:
        """(K, T) the fraction of each state's samples that came from each step."""
        return self.memory["steps_held"] / self.memory["counts"][:, None]

    def moments(self) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
        """Means and summed squared deviations: at the steps (T, N, 16), then the keyposes."""
        count, steps = self.memory["firsts"].sum(), len(self.segments)
        means = self.memory["view_sums"] / count
        squares = np.maximum(self.memory["view_squares"] - count * means**2, 0.0)
        return (means[:steps], squares[:steps]), (means[steps:], squares[steps:])

    def absorb(self, data: TrainingSet, kinds: Array, progress: em.Progress | None = None) -> Array:
        """Add demonstrations to the sums, and return the state (M, T) of each sample.

        Args:
            data: the demonstrations, aligned to the model's steps.
            kinds: broadcastable to (M, T). Only samples of one kind may share a state.
            progress: called with each demonstration's number and minus its mean squared distance.
        """
        clusters, penalties = self._clusters()
        paths, counts = [], self.memory["steps_held"]
        kinds = np.broadcast_to(kinds, data.local.shape[:2])
        limit = MAX_STATES - max(kinds.max(), 0)
        for index, samples in enumerate(data.local * self.metric):
            path = clusters.absorb(samples, kinds[index], self.segments % 2 == 1, penalties, limit)
            counts = np.pad(counts, [(0, len(clusters.counts) - len(counts)), (0, 0)])
            counts[path, np.arange(len(path))] += 1
            paths.append(path)
            if progress is not None:
                squares = float(np.sum((samples - clusters.means[path]) ** 2))
                progress(index + 1, -squares / len(path))
        observed = np.concatenate([data.observed, data.at_keyposes], axis=1)
        self.memory.update(vars(clusters), steps_held=counts)
        self.memory["view_sums"] += observed.sum(axis=0)
        self.memory["view_squares"] += np.sum(observed**2, axis=0)
        self.routes += data.routes(np.array(paths))
        return np.array(paths)

    def frame_weight_floors(self, keypose_steps: Array) -> tuple[Array, Array]:
        """Variance floors (K, F, 16), and the dominant frame (C,) of each keypose.

        A frame's floor is divided by its weight, so the product of Gaussians trusts it that much.
        The sums hold no products between frames, so their residuals are taken as independent.
        """
        (means, squares), at_keyposes = self.moments()
        positions, dof = means[..., layout.POSITION], self.demo_count - 1
        blocks = [squares[..., block].sum(axis=2) for block in (layout.POSITION, layout.QUATERNION)]
        priors = frame_weights.log_priors(np.linalg.norm(positions, axis=2))
        products, dofs = diagonal_matrices(np.array(blocks)), np.full(len(means), dof)
        weights, _ = frame_weights.fit(products, dofs, priors, positions[:, -1], keypose_steps)
        variances = self.step_shares @ np.sum(weights * squares, axis=1) / max(dof, 1)
        factors = regularization.inflation(np.tensordot(self.step_shares, weights, 1))
        floors = regularization.variance_floors(variances)[:, None] * factors
        return floors, frame_weights.dominant_frames(*at_keyposes, self.demo_count)

    def build_skill(
        self, data: TrainingSet, floors: Array, dominant: Array, precise: Array
    ) -> Skill:
        """The skill that the sums describe.

        Args:
            data: the demonstrations that were just absorbed.
            floors: (K, F, 16) variances to add to each scatter.
            dominant: (C,) the index of each keypose's dominant frame.
            precise: (K,) which states' covariances to narrow, so that plans reach their means.
        """
        clusters, penalties = self._clusters()
        ranks = np.count_nonzero(clusters.subspaces(penalties).any(axis=2), axis=2)
        scatters = clusters.scatters / outer(self.metric) + diagonal_matrices(floors)
        matrices = factored(*principal_components(scatters, floors, ranks))
        durations, squares = (clusters.stays[:, 1:] / clusters.stays[:, :1]).T
        routes = merge_routes(self.routes)
        fields = self.fields | data.keypose_fields(routes[0], dominant)
        if self.previous is not None:
            fields |= _extended_fields(self.previous, data, fields)
        return Skill(
            **fields,
            covariance=ONLINE,
            ranks=ranks,
            priors=clusters.firsts / clusters.firsts.sum(),
            transitions=em.transition_matrix(clusters.moves),
            duration_means=durations,
            duration_variances=hsmm.clip_variances(durations, squares - durations**2),
            means=self.means,
            covariances=regularization.narrow_keyposes(matrices, precise),
            routes=routes,
            memory=self.memory,
        )

    def _clusters(self) -> tuple[Clusters, Penalties]:
        sums = {name: self.memory[name] for name in Clusters.shapes(0, 0, 0)}
        return Clusters(**sums), Penalties(*self.memory["penalties"])


def _extended_fields(old: Skill, data: TrainingSet, fields: SkillFields) -> SkillFields:
    """The fields of `old`, with the start of each new demonstration appended."""

    def joined(before: Array, after: Array) -> Array:
        return np.concatenate([before, after])[-MAX_EXAMPLES:]

    new = data.skill_fields(old.preset, old.control_weights)
    robots = {old.robot, new["robot"]} - {""}
    angles = new["postures"] if len(robots) < 2 else {}
    return {name: getattr(old, name) for name in new} | {
        "robot": "".join(robots) if len(robots) < 2 else "",
        "start_poses": joined(old.start_poses, new["start_poses"]),
        "situations": joined(old.situations, new["situations"]),
        "postures": {j: joined(row, angles[j]) for j, row in old.postures.items() if j in angles},
        "carried": {name: fields["contacts"][index].state for name, index in old.taken_at.items()},
        "displaced": tuple(name for name in old.displaced if name in fields["displaced"]),
    }


def metric_in_metres(dt: float) -> Array:
    """(16,) weights that count a rotation as an arc and a rate as a few steps of `dt` seconds.

    The gripper hardly counts, since keyposes already separate its states.
    """
    values = np.append(POSE_WEIGHTS, 1e-3)
    return np.concatenate([values, values * _RATE_WEIGHT_STEPS * dt])


def start(
    data: TrainingSet, fields: SkillFields, metric: Array, ratio: float, chosen: Mapping[str, float]
) -> OnlineModel:
    """An empty model, with penalties in proportion to the data's total variance.

    Args:
        data: the first demonstrations, which fix the steps and keyposes. They are not absorbed.
        fields: from `TrainingSet.skill_fields`.
        metric: (16,) the weight of each coordinate in a distance.
        ratio: the state penalty λ over the total variance.
        chosen: the user's own values for any of the penalties.
    """
    for name, value in chosen.items():
        if name not in Penalties._fields or not 0 < value < np.inf:
            raise InputError(
                f"{name}={value} is no penalty: give a positive number for any of "
                f"{', '.join(Penalties._fields)}"
            )
    variance = (data.local * metric).var(axis=(0, 1)).sum() + 1e-9
    penalties = Penalties.for_scale(chosen.get("state", ratio * variance))._replace(**chosen)
    shapes = _shapes(0, data.frame_count, len(data.aligned.segments), data.frames, data.keyposes)
    memory = {name: np.zeros(shape) for name, shape in shapes.items()}
    memory.update(penalties=np.array(penalties), stages=data.aligned.segments.astype(float))
    return OnlineModel(memory, metric, fields, [])


def resume(skill: Skill, metric: Array) -> OnlineModel:
    """A validated copy of a skill's sums, which were made with the weights `metric` (16,)."""
    memory = {name: array.copy() for name, array in skill.memory.items()}
    memory.setdefault("classic", np.ones(1))  # format 1 had no other preprocessing
    segments, (states, frames) = memory.get("stages", np.zeros(0)), skill.ranks.shape
    shapes = _shapes(states, frames, segments.size, skill.frames, skill.contacts)
    require(
        {name: array.shape for name, array in memory.items()} == shapes
        and 1 < segments.size <= MAX_STEPS
        and np.all(np.diff(segments, prepend=0, append=2 * len(skill.contacts)) >= 0)
        and all(np.all(memory[name] > 0) for name in ("penalties", "counts", "stays"))
        and all(np.all(memory[name] >= 0) for name in ("firsts", "moves", "steps_held"))
        and memory["firsts"].sum() >= 1,
        "its running sums are damaged",
    )
    return OnlineModel(memory, metric, {}, list(skill.routes[::-1]), skill)


def _shapes(
    states: int, frames: int, steps: int, names: Sequence[str], keyposes: Sequence[object]
) -> dict[str, tuple[int, ...]]:
    moments = (steps + len(keyposes), len(names) + 1, layout.DIMENSIONS)
    return Clusters.shapes(states, frames, layout.DIMENSIONS) | {
        "penalties": (len(Penalties._fields),),
        "classic": (1,),
        "stages": (steps,),
        "steps_held": (states, steps),
        "view_sums": moments,
        "view_squares": moments,
    }


def match_gripper_events(skill: Skill, trajs: Sequence[Trajectory]) -> list[KeyposeSamples]:
    """A skill's grasps and releases in new trajectories. Raises InputError if one does not fit."""
    actions = [keypose.action for keypose in skill.contacts if keypose.action != "touch"]
    for traj in trajs:
        if (traj.source.orientation is not None) != skill.has_orientation:
            raise InputError(
                f"{traj.source.name} and the model differ in having an orientation. Record it "
                "as the first demonstrations were"
            )
        if cause := gripper_events.describe_mismatch(traj, actions):
            raise InputError(f"{traj.source.name} {cause}. Remove it, or record it again")
    return gripper_events.find_events(trajs, actions)


def match_touches(
    skill: Skill, model: OnlineModel, trajs: Sequence[Trajectory], events: list[KeyposeSamples]
) -> list[KeyposeSamples]:
    """All of a skill's keyposes in new trajectories. A touch is the closest pass to its mean.

    Args:
        skill: the skill to update.
        model: its sums.
        trajs: the new trajectories.
        events: their grasps and releases.
    """
    poses, events, found = _frame_poses(skill, trajs)[0], list(events), list[KeyposeSamples]()
    for keypose, means in zip(skill.contacts, model.moments()[1][0], strict=True):
        if keypose.action != "touch":
            found.append(events.pop(0))
            continue
        frame, samples = (*skill.frames, None).index(keypose.frame), []
        for index, traj in enumerate(trajs):
            first = found[-1].samples[index] if found else 0
            last = events[0].samples[index] if events else len(traj.time)
            path = traj.values[first : last + 1, layout.POSITION]
            local = positions_seen_from(poses[index], path)
            distances = np.linalg.norm(local[:, frame] - means[frame, layout.POSITION], axis=1)
            # Of a position that is touched twice, take the first visit.
            near = distances <= distances.min() + 0.01
            visit = near & (np.cumsum(np.diff(near, prepend=False)) == 1)
            samples.append(first + np.argmin(np.where(visit, distances, np.inf)))
        found.append(KeyposeSamples("touch", np.array(samples)))
    return found


def match_signs(
    skill: Skill,
    model: OnlineModel,
    trajs: Sequence[Trajectory],
    keyposes: Sequence[KeyposeSamples],
    aligned: Alignment,
) -> TrainingSet:
    """New trajectories as a training set whose quaternion signs agree with a skill's.

    Args:
        skill: the skill to update.
        model: its sums.
        trajs: the new trajectories.
        keyposes: the skill's keyposes in them.
        aligned: the trajectories at the skill's steps. Its signs are changed in place.
    """
    poses, oriented = _frame_poses(skill, trajs)
    hands = seen_from(poses, aligned.states, skill.has_orientation)[..., layout.QUATERNION]
    means = model.moments()[0][0][..., layout.QUATERNION]
    flips = quaternions.signs(np.einsum("mtfi,tfi->mf", hands, means))
    aligned.states[flips[:, -1] < 0] *= layout.NEGATED_QUATERNION
    poses[..., 3:] *= (flips * flips[:, -1:])[..., None]
    uses_base = len(skill.oriented) > len(skill.frames)
    return TrainingSet(skill.frames, trajs, keyposes, aligned, poses, oriented, uses_base)


def _frame_poses(skill: Skill, trajs: Sequence[Trajectory]) -> tuple[Array, Array]:
    """The poses (M, N, 7) of the task frames and the base, and whose orientation is used (N,)."""
    oriented = np.append(skill.oriented[: len(skill.frames)], False)
    return without_orientation(np.array([traj.frames for traj in trajs]), ~oriented), oriented
