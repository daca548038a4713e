"""The paper's 3-D Z: learn it between two frames from synthetic strokes, then draw it elsewhere.

python examples/z_shape.py [PICTURE.png]
"""

import sys

import numpy as np
from scipy.ndimage import gaussian_filter1d

from tphsmm_ros import api
from tphsmm_ros.arrays import Array

BAR = np.array([0.0, 0.2, 0.0])


def random_ends(rng: np.random.Generator) -> dict[str, Array]:
    """Where the Z begins and ends, in metres."""
    return {
        "first": np.array([0.6, -0.1, 0.4]) + rng.uniform(-0.05, 0.05, 3),
        "last": np.array([0.7, 0.1, 0.1]) + rng.uniform(-0.05, 0.05, 3),
    }


def corners(ends: dict[str, Array]) -> Array:
    """The four corners of the Z."""
    return np.array([ends["first"], ends["first"] + BAR, ends["last"] - BAR, ends["last"]])


def stroke(ends: dict[str, Array], rng: np.random.Generator) -> api.Demonstration:
    """A slightly shaky Z. Neither the pen nor the frames have an orientation."""
    time = np.linspace(0, rng.uniform(5, 7), 200)
    noisy = corners(ends) + rng.normal(0, 0.003, (4, 3))
    corner_times = time[-1] * np.array([0.05, 0.3, 0.7, 0.95])
    position = np.column_stack([np.interp(time, corner_times, axis) for axis in noisy.T])
    frames = {name: np.tile([*origin, *[np.nan] * 4], (200, 1)) for name, origin in ends.items()}
    return api.Demonstration(time, gaussian_filter1d(position, 2, axis=0), frames=frames)


def draw(strokes: list[api.Demonstration], plan: api.Plan, path: str) -> None:
    """Save a picture of the strokes, the adapted states and the plan."""
    from matplotlib.figure import Figure

    figure = Figure()
    axes = figure.add_subplot(projection="3d")
    for demo in strokes:
        axes.plot(*demo.position.T, color="silver")
    axes.plot(*plan.poses[:, :3].T, label="plan")
    axes.plot(*plan.targets[:, :3].T, ".", label="states")
    axes.legend()
    figure.savefig(path)


def main() -> None:
    rng = np.random.default_rng(0)
    strokes = [stroke(random_ends(rng), rng) for _ in range(4)]
    skill = api.learn(strokes)

    ends = random_ends(rng)
    plan = api.plan(skill, ends["first"], ends)
    print(f"{skill.state_count} states; the plan takes {plan.times[-1]:.1f} s")
    for number, corner in enumerate(corners(ends), 1):
        error = np.linalg.norm(plan.poses[:, :3] - corner, axis=1).min()
        print(f"corner {number}: passed within {1000 * error:.1f} mm")
    if len(sys.argv) > 1:
        draw(strokes, plan, sys.argv[1])


if __name__ == "__main__":
    main()
