"""Online clustering by small-variance asymptotics (SVA) of the HDP-HSMM (Section 4.3).

Each sample goes to the state that adds least to the paper's loss,

    Σ dist² + λ (K − 1) + λ1 Σ d_k − λ2 Σ log a + λ3 Σ (distinct transitions out of a state − 1),

with dist as in Eq. 22, and is then discarded. The paper gives no update rules: ours are derived
from this loss.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tphsmm_ros.arrays import Array
from tphsmm_ros.model.maths.gaussians import outer
from tphsmm_ros.model.maths.hsmm import runs

ANY_KIND = -1
"""The kind of a sample that any state may take."""


class Penalties(NamedTuple):
    """The weights of the loss, in squared distance summed over frames.

    Attributes:
        state: λ, the penalty for a new state.
        dimension: λ1, the penalty for each dimension of a subspace.
        rarity: λ2, the weight of a transition's negative log probability.
        transition: λ3, the penalty for a new transition.
        bandwidth: b_m, the squared distance from its mean over which a state's subspace applies.
    """

    state: float
    dimension: float
    rarity: float
    transition: float
    bandwidth: float

    @classmethod
    def for_scale(cls, state: float) -> "Penalties":
        """All five, in proportion to λ."""
        return cls(state, 0.01 * state, 0.01 * state, 0.01 * state, 1.5 * state)


@dataclass
class Clusters:
    """The running sums of K states. The field names are keys of the model file.

    Attributes:
        counts: (K,) the number of samples.
        firsts: (K,) the number of sequences that began in each state.
        moves: (K, K) transition counts.
        means: (K, F, D).
        squares: (K, F, D, D) summed outer products about the means.
        stays: (K, 3) the number of visits, and the sums of their durations and squared durations.
        kinds: (K,) a label. A state takes only samples with its own label.
    """

    counts: Array
    firsts: Array
    moves: Array
    means: Array
    squares: Array
    stays: Array
    kinds: Array

    @staticmethod
    def shapes(states: int, frames: int, size: int) -> dict[str, tuple[int, ...]]:
        """The shape of each field.

        Args:
            states, frames, size: K, F and D.
        """
        return {
            "counts": (states,),
            "firsts": (states,),
            "moves": (states, states),
            "means": (states, frames, size),
            "squares": (states, frames, size, size),
            "stays": (states, 3),
            "kinds": (states,),
        }

    @property
    def scatters(self) -> Array:
        """(K, F, D, D) each state's covariance in each frame."""
        return self.squares / self.counts[:, None, None, None]

    def subspaces(self, penalties: Penalties, states: slice = slice(None)) -> Array:
        """U, (K, F, D, D), with a zero column for each direction left out.

        λ1 d plus the mean residual is least when the eigenvalues above λ1 are kept.
        """
        values, vectors = np.linalg.eigh(self.squares[states])
        kept = values > penalties.dimension * self.counts[states, None, None]
        kept[..., 0] = False
        return vectors * kept[..., None, :]

    def absorb(
        self, samples: Array, kinds: Array, unsplit: Array, penalties: Penalties, limit: int
    ) -> Array:
        """Add one sequence, and return the state (T,) of each sample.

        Args:
            samples: (T, F, D).
            kinds: (T,) each sample's label, or `ANY_KIND`.
            unsplit: (T,) True where all samples of a kind must share one state.
            penalties: the weights of the loss.
            limit: the most states to make, except for a kind that has none.
        """
        path = np.empty(len(samples), dtype=int)
        bases = self.subspaces(penalties)
        for step, sample in enumerate(samples):
            previous = path[step - 1] if step else None
            costs = self._costs(sample, previous, bases, penalties)
            if kinds[step] != ANY_KIND:
                costs[:-1][self.kinds != kinds[step]] = np.inf
            if (unsplit[step] or len(self.counts) >= limit) and np.isfinite(costs[:-1]).any():
                costs[-1] = np.inf
            state = path[step] = int(np.argmin(costs))
            if state == len(self.counts):
                self._grow(max(kinds[step], 0))
                bases = np.concatenate([bases, np.zeros((1, *bases.shape[1:]))])
            offset = sample - self.means[state]
            self.counts[state] += 1
            self.means[state] += offset / self.counts[state]
            self.squares[state] += outer(offset) * (1 - 1 / self.counts[state])
            bases[state] = self.subspaces(penalties, slice(state, state + 1))[0]
            (self.firsts if previous is None else self.moves[previous])[state] += 1
        visited, lengths = runs(path)
        np.add.at(self.stays, visited, lengths[:, None] ** np.arange(3))
        return path

    def _costs(
        self, sample: Array, previous: int | None, bases: Array, penalties: Penalties
    ) -> Array:
        """(K + 1,) the cost of each state, and last of a new one."""
        offsets = sample - self.means
        squares = np.sum(offsets**2, axis=2)
        inside = np.sum((offsets[..., None, :] @ bases) ** 2, axis=(2, 3))
        rho = np.exp(-squares / penalties.bandwidth)
        # |x − ρUUᵀx|² = |x|² − ρ(2 − ρ)|Uᵀx|²
        costs = np.append(np.sum(squares - rho * (2 - rho) * inside, axis=1), penalties.state)
        if previous is None:
            return costs
        counts = np.append(self.moves[previous], 0.0)
        unseen = penalties.rarity * np.log(counts.sum() + 1) + penalties.transition
        seen = penalties.rarity * np.log(max(counts.sum(), 1) / np.maximum(counts, 1))
        return costs + np.where(counts > 0, seen, unseen)

    def _grow(self, kind: int) -> None:
        for name, shape in self.shapes(len(self.counts) + 1, *self.means.shape[1:]).items():
            old = getattr(self, name)
            setattr(self, name, np.pad(old, [(0, n) for n in np.subtract(shape, old.shape)]))
        self.kinds[-1] = kind
