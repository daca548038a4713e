"""What a learning pipeline takes and returns."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from tphsmm_ros.model.maths import covariances, em
from tphsmm_ros.model.skill import Skill


class LearningOptions(NamedTuple):
    """The validated options of `learning.learn`. `rank` is 0 where there is no subspace."""

    frames: tuple[str, ...]
    covariance: str
    rank: int
    states: int | str | None
    seed: int
    progress: em.Progress | None
    penalties: Mapping[str, float]
    keep_all: bool

    def structure(self) -> covariances.CovarianceStructure:
        """A new covariance structure, for one run of EM."""
        return covariances.STRUCTURES[self.covariance](self.rank)


class LearningResult(NamedTuple):
    """A skill, with diagnostics for the user.

    Attributes:
        set_aside: the file name of each demonstration that was rejected as an outlier.
        warnings: sentences on outliers, unused frames and too few demonstrations.
        misses: the mean leave-one-out position error at each keypose, metres. Empty if unknown.
        advice: sentences on which object to move before the next demonstration.
    """

    skill: Skill
    set_aside: Sequence[str] = ()
    warnings: Sequence[str] = ()
    misses: Sequence[float] = ()
    advice: Sequence[str] = ()

    @property
    def remarks(self) -> list[str]:
        """The warnings, errors and advice as sentences."""
        errors = ", ".join(
            f"{1000 * error:.0f} mm ({keypose})"
            for keypose, error in zip(self.skill.contacts, self.misses, strict=False)
        )
        measured = [f"A left-out demonstration is missed by {errors}."] if errors else []
        return [*self.warnings, *measured, *self.advice]
