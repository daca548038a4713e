"""Convert a skill's fields to the model file's metadata and arrays, and validate them on load."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from tphsmm_ros.arrays import Array
from tphsmm_ros.errors import InputError
from tphsmm_ros.model.derived import LABELS
from tphsmm_ros.model.layout import DIMENSIONS
from tphsmm_ros.model.maths.covariances import COVARIANCES, ONLINE
from tphsmm_ros.model.maths.gaussians import transposed

PRESETS = ("default", "paper")
ACTIONS = ("close", "open", "touch")
MAX_STATES = 200
MAX_FRAMES = 32
MAX_STEPS = 5000
MAX_ROUTES = 16
MAX_EXAMPLES = 16
MAX_REPEATS = 1000
MAX_SYMMETRY = 12

_LARGEST_NUMBER = 1e15
_MIN_VARIANCE = 1e-12
_STEP_SECONDS = (1e-5, 1e3)

_PLAIN = {
    "preset": str,
    "covariance": str,
    "has_orientation": bool,
    "has_gripper": bool,
    "reversible_hand": bool,
    "robot": str,
}
_RECORDS = ("contacts", "derived", "routes", "loops")
# The shape of each array, for K states, F frames, N task frames, M stored demonstrations and P
# stored orientations. (W, G) is (2, F) for a reversible hand, and otherwise (0, 0).
_ARRAYS: dict[str, tuple[str | int, ...]] = {
    "oriented": ("F",),
    "ranks": ("K", "F"),
    "priors": ("K",),
    "transitions": ("K", "K"),
    "duration_means": ("K",),
    "duration_variances": ("K",),
    "means": ("K", "F", DIMENSIONS),
    "covariances": ("K", "F", DIMENSIONS, DIMENSIONS),
    "control_weights": (DIMENSIONS // 2,),
    "start_poses": ("M", 7),
    "situations": ("M", "N", 7),
    "hand_orientations": ("P", 4),
    "frame_orientations": ("W", "G", 4),
}
_MEMORY = "memory_"


def flatten(fields: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Array]]:
    """Split a skill's fields into metadata and arrays."""
    metadata = {name: fields[name] for name in (*_PLAIN, "dt", "carried", "symmetry")}
    metadata |= {name: list(fields[name]) for name in ("frames", "holds", "closures", "displaced")}
    metadata["joints"] = list(fields["postures"])
    for name in _RECORDS:
        metadata[name] = [
            {key: list(v) if isinstance(v, tuple) else v for key, v in record._asdict().items()}
            for record in fields[name]
        ]
    arrays = {name: np.asarray(fields[name], dtype=float) for name in _ARRAYS}
    postures = np.array(list(fields["postures"].values()), dtype=float)
    arrays["postures"] = postures.reshape(len(postures), len(fields["start_poses"]))
    arrays.update({_MEMORY + name: array for name, array in fields["memory"].items()})
    return metadata, arrays


def checked_fields(metadata: Mapping[str, Any], arrays: Mapping[str, Array]) -> dict[str, Any]:
    """A skill's validated fields, with its keyposes and other records as dictionaries."""
    try:
        fields = _read_fields(metadata, arrays)
        _check_shapes(fields)
        _check_numbers(fields)
        _check_task(fields)
        _check_loops(fields)
        _check_hand(fields)
    except InputError:
        raise
    except KeyError as error:
        raise _unusable(f"it has no {error}") from error
    except (TypeError, ValueError, IndexError, AttributeError, OverflowError) as error:
        raise _unusable(f"a part has the wrong form ({error})") from error
    fields["oriented"] = fields["oriented"].astype(bool)
    fields["ranks"] = fields["ranks"].astype(int)
    return fields


def _unusable(cause: str) -> InputError:
    return InputError(f"the model cannot be used: {cause}. Learn it again from its demonstrations")


def require(condition: object, cause: str) -> None:
    """Raise InputError, naming the cause, unless a stored model meets the condition."""
    if not condition:
        raise _unusable(cause)


def _read_fields(metadata: Mapping[str, Any], arrays: Mapping[str, Array]) -> dict[str, Any]:
    numbers = {}
    for name, array in arrays.items():
        require(np.asarray(array).dtype.kind in "biuf", f"{name} does not hold real numbers")
        numbers[name] = np.array(array, dtype=float)
        require(np.all(np.abs(numbers[name]) < _LARGEST_NUMBER), f"{name} is not finite")
    for name, kind in _PLAIN.items():
        require(isinstance(metadata[name], kind), f"{name} is not a {kind.__name__}")
    for name in ("frames", "joints"):
        names = metadata[name]
        texts = isinstance(names, list) and all(isinstance(entry, str) for entry in names)
        require(texts and len(set(names)) == len(names), f"{name} is not a list of distinct names")
    return {
        **{name: metadata[name] for name in (*_PLAIN, *_RECORDS)},
        **{name: numbers[name] for name in _ARRAYS},
        "dt": float(metadata["dt"]),
        **{name: tuple(metadata[name]) for name in ("frames", "holds", "closures", "displaced")},
        **{name: dict(metadata[name]) for name in ("carried", "symmetry")},
        "postures": dict(zip(metadata["joints"], numbers["postures"], strict=True)),
        "memory": {n.removeprefix(_MEMORY): a for n, a in numbers.items() if n.startswith(_MEMORY)},
    }


def _check_shapes(fields: dict[str, Any]) -> None:
    states, frames, named = len(fields["priors"]), len(fields["oriented"]), len(fields["frames"])
    examples = len(fields["start_poses"])
    require(1 <= states <= MAX_STATES, f"it has {states} states; the limit is {MAX_STATES}")
    require(named <= MAX_FRAMES, f"it has {named} frames; the limit is {MAX_FRAMES}")
    derived = fields["derived"]
    require(len(derived) <= MAX_FRAMES, f"it derives more than {MAX_FRAMES} frames")
    for frame in derived:
        require(
            len(frame["sources"]) == LABELS[frame["kind"]].count("{}")
            and np.isfinite(np.array(frame["turn"]) @ np.ones(4)).item()
            and np.isfinite(np.array(frame["offset"]) @ np.ones(3)).item()
            and all(type(source) is int and 0 <= source < named for source in frame["sources"]),
            "a derived frame has an unknown kind or source",
        )
    listed = named + len(derived)
    require(max(listed, 1) <= frames <= listed + 1, f"it names {listed} frames but holds {frames}")
    require(1 <= examples <= MAX_EXAMPLES, f"it holds {examples} start poses")
    sizes: dict[str | int, int] = {"K": states, "F": frames, "N": named, "M": examples}
    sizes["P"] = len(fields["hand_orientations"])
    sizes["W"], sizes["G"] = (2, sizes["F"]) if fields["frame_orientations"].size else (0, 0)
    for name, axes in _ARRAYS.items():
        shape = tuple(sizes.get(axis, axis) for axis in axes)
        require(fields[name].shape == shape, f"{name} has shape {fields[name].shape}, not {shape}")
    for joint, angles in fields["postures"].items():
        require(angles.shape == (examples,), f"joint {joint} has shape {angles.shape}")


def _check_numbers(fields: dict[str, Any]) -> None:
    require(fields["preset"] in PRESETS, f"its preset is not one of {', '.join(PRESETS)}")
    require(fields["covariance"] in COVARIANCES, "its covariance structure is unknown")
    require(bool(fields["memory"]) == (fields["covariance"] == ONLINE), "sums are missing or stray")
    require(_STEP_SECONDS[0] <= fields["dt"] <= _STEP_SECONDS[1], f"dt is {fields['dt']} s")
    for name in ("priors", "transitions"):
        valid = np.all(fields[name] >= 0) and np.allclose(fields[name].sum(axis=-1), 1)
        require(valid, f"its {name} are not probabilities")
    require(np.all(fields["control_weights"] > 0), "a control weight is not positive")
    require(np.all((fields["ranks"] >= 0) & (fields["ranks"] < DIMENSIONS)), "a rank is impossible")
    durations, variances = fields["duration_means"], fields["duration_variances"]
    require(
        np.all((durations >= 1) & (durations <= MAX_STEPS))
        and np.all((variances >= _MIN_VARIANCE) & (variances <= MAX_STEPS**2)),
        f"a duration is outside 1 to {MAX_STEPS} steps",
    )
    matrices = fields["covariances"]
    require(np.allclose(matrices, transposed(matrices), atol=1e-14), "a covariance is asymmetric")
    spectra = np.linalg.eigvalsh(matrices)
    smallest = np.maximum(_MIN_VARIANCE, 1e-14 * spectra[..., -1])
    require(np.all(spectra[..., 0] > smallest), "a covariance is not positive definite")


def _check_task(fields: dict[str, Any]) -> None:
    def is_state(value: object) -> bool:
        return type(value) is int and 0 <= value < len(fields["priors"])

    keyposes, routes = fields["contacts"], fields["routes"]
    require(all(map(is_state, fields["holds"])), "a hold has an unknown state")
    require(len(keyposes) <= MAX_STATES, f"it has more than {MAX_STATES} keyposes")
    for keypose in keyposes:
        require(
            set(keypose) == {"state", "action", "frame"}
            and is_state(keypose["state"])
            and keypose["action"] in ACTIONS
            and keypose["frame"] in (None, *fields["frames"]),
            "a keypose has an unknown state, action or frame",
        )
    require(set(fields["displaced"]) <= set(fields["carried"]), "a displaced frame is not carried")
    for name, state in fields["carried"].items():
        taken = any(c["state"] == state and c["action"] != "open" for c in keyposes)
        require(taken and name in fields["frames"], "a carried frame is unknown, or never taken")
    require(1 <= len(routes) <= MAX_ROUTES, f"it has {len(routes)} routes")
    for route in routes:
        states, marks = route["states"], route["marks"]
        known = 1 <= len(states) <= MAX_STEPS and all(map(is_state, states))
        require(known, "a route has an unknown state")
        longest = fields["duration_means"] + np.sqrt(fields["duration_variances"])
        require(longest[states].sum() <= 2 * MAX_STEPS, "a route is too long to plan")
        require(type(route["shown"]) is int and 0 < route["shown"] < 2**31, "a route has no count")
        ordered = list(marks) == sorted(marks) and all(0 <= mark < len(states) for mark in marks)
        require(ordered and len(marks) == len(keyposes), "a route misses a keypose")


def _check_loops(fields: dict[str, Any]) -> None:
    end = 0
    for loop in fields["loops"]:
        first, size, counts = loop["first"], loop["size"], loop["counts"]
        whole = all(type(number) is int for number in (first, size, *counts))
        require(whole and first >= end and 0 < size <= MAX_STATES, "a loop has unknown states")
        require(2 <= min(counts) <= max(counts) <= MAX_REPEATS, "a loop's count is impossible")
        end = first + 2 * size
        for route in fields["routes"]:
            states = list(route["states"])
            visit = states.index(first)
            require(
                states[visit : visit + 2 * size] == list(range(first, end))
                and sum(first <= state < end for state in states) == 2 * size
                and not any(visit <= mark < visit + 2 * size for mark in route["marks"]),
                "a route misses a loop",
            )


def _check_hand(fields: dict[str, Any]) -> None:
    closures, symmetry = fields["closures"], fields["symmetry"]
    require(
        len(closures) in (0, len(fields["priors"])) and all(0 <= c <= 1 for c in closures),
        "the gripper's closures are not from 0 to 1 in each state",
    )
    for name, order in symmetry.items():
        known = name in fields["frames"] and fields["oriented"][fields["frames"].index(name)]
        require(known and type(order) is int and 1 < order <= MAX_SYMMETRY, "a symmetry is unknown")
    require(
        len(fields["hand_orientations"]) or not (symmetry or fields["reversible_hand"]),
        "it has a symmetry, but not the hand's orientations",
    )
