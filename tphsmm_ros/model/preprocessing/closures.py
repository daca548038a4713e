"""The gripper's command in each state: grip an object fully, and open only as far as was shown."""

import numpy as np

from tphsmm_ros.arrays import Array
from tphsmm_ros.model.preprocessing.gripper_signal import MIN_CHANGE, despiked, find_steps
from tphsmm_ros.model.preprocessing.training_set import TrainingSet


def state_closures(data: TrainingSet, paths: Array) -> tuple[float, ...]:
    """`Skill.closures`, given the state (M, T) of each sample. Empty if all are 0 or 1."""
    events = [(i, k) for i, k in enumerate(data.keyposes) if k.action in ("close", "open")]
    if not events:
        return ()
    segments, commands = data.aligned.segments, np.empty(paths.shape)
    for demo, (traj, times) in enumerate(zip(data.trajs, data.aligned.times, strict=True)):
        steps = find_steps(traj)
        releases = [step for step in steps if step.action == "open"]
        changes = [(0, float(despiked(traj)[0]))]
        changes += [(step.sample, step.level) for step in steps if step.action != "close"]
        for _, keypose in events:
            if keypose.action == "open" and releases:  # the signal lags the keypose
                sample = keypose.samples[demo]
                changes.append((sample, min(releases, key=lambda s: abs(s.sample - sample)).level))
        samples, levels = np.transpose(sorted(changes))
        latest = np.searchsorted(traj.time[samples.astype(int)], times + 1e-9) - 1
        commands[demo] = levels[np.maximum(latest, 0)]
    holding = np.full(len(segments), events[0][1].action == "open")
    for index, keypose in events:
        holding[segments > 2 * index] = keypose.action == "close"
    commands[:, holding] = 1.0

    closures = [0.0]
    for state in range(paths.max() + 1):
        level = float(np.clip(np.quantile(commands[paths == state], 0.5, method="lower"), 0, 1))
        same = level < 1 and closures[-1] < 1 and abs(level - closures[-1]) < MIN_CHANGE
        closures.append(0.0 if level < MIN_CHANGE else closures[-1] if same else round(level, 2))
    return () if set(closures) <= {0.0, 1.0} else tuple(closures[1:])
