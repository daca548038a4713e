import io
import json
import random
import zipfile
from pathlib import Path

import numpy as np
import pytest
import synthetic_tasks as tasks

from tphsmm_ros import api
from tphsmm_ros.errors import InputError
from tphsmm_ros.io.limits import MAX_MODEL_BYTES
from tphsmm_ros.io.models import load_model, model_from_bytes, model_to_bytes, save_model
from tphsmm_ros.model.demonstration import Demonstration
from tphsmm_ros.motion.reproduce import reproduce

VERSION_1 = Path(__file__).parent / "fixtures/model_v1.npz"
"""Learned from four synthetic reaches for a frame `target`."""


VERSION_1_ONLINE = VERSION_1.with_name("model_v1_sva.npz")
"""Learned online from three of them."""

VERSION_2 = VERSION_1.with_name("model_v2.npz")
"""Learned from four synthetic pushes of a `puck` to a `goal`, with derived frames."""

VERSION_3 = VERSION_1.with_name("model_v3.npz")
"""Learned from four synthetic pick-and-place demonstrations, with diagonal covariances."""


def npy(array):
    stream = io.BytesIO()
    np.save(stream, array)
    return stream.getvalue()


def header_only(shape):
    stream = io.BytesIO()
    header = {"descr": "<f8", "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(stream, header)
    return stream.getvalue()


def edited(members=None, compression=zipfile.ZIP_DEFLATED, **metadata):
    with zipfile.ZipFile(VERSION_1) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    parts["metadata.json"] = json.dumps(json.loads(parts["metadata.json"]) | metadata)
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", compression, compresslevel=1) as archive:
        for name, content in (parts | (members or {})).items():
            if content is not None:
                archive.writestr(name, content)
    return stream.getvalue()


def scaled(name, factor):
    with np.load(VERSION_1) as arrays:
        return edited({f"{name}.npy": npy(arrays[name] * factor)})


def test_version_1_still_reaches_its_target():
    target = np.array([[0.72, -0.15, 0, 0, 0, 0, 1]])
    start, down = np.array([[0.55, 0.1, 0.3]]), np.array([[1.0, 0, 0, 0]])
    situation = Demonstration(np.zeros(1), start, down, frames={"target": target})
    plan = reproduce(load_model(VERSION_1), situation)
    assert np.linalg.norm(plan.position[-1] - target[0, :3]) < 0.01


def assert_reaches_the_keyposes(skill, scene, metres):
    plan = api.plan(skill, [*tasks.HOME, *scene.hand.as_quat()], scene.frames)
    for contact in scene.keyposes:
        assert np.linalg.norm(plan.poses[:, :3] - contact.position, axis=1).min() < metres


def test_version_1_still_learns_online():
    skill = api.update(load_model(VERSION_1_ONLINE), tasks.taught(tasks.reach, seed=1, count=2))
    assert len(skill.start_poses) == 5
    assert_reaches_the_keyposes(skill, tasks.reach(np.random.default_rng(2)), 0.005)


def test_version_2_still_pushes_from_behind():
    assert_reaches_the_keyposes(load_model(VERSION_2), tasks.push(np.random.default_rng(1)), 0.01)


def test_version_3_still_grasps_and_releases():
    scene = tasks.pick_and_place(np.random.default_rng(1))
    assert_reaches_the_keyposes(load_model(VERSION_3), scene, 0.01)


@pytest.mark.parametrize(
    "damage", [{"kind": "far"}, {"sources": [0, 2]}, {"sources": []}, {"turn": [np.nan] * 4}]
)
def test_a_damaged_derived_frame_is_refused(damage):
    metadata, arrays = load_model(VERSION_2).to_arrays()
    metadata["derived"][-1] |= damage
    with pytest.raises(InputError, match="cannot be used"):
        api.Skill.from_arrays(metadata, arrays)


def test_a_saved_model_is_the_same_model_and_numpy_opens_it(tmp_path):
    skill, path = load_model(VERSION_1), tmp_path / "any.name"
    save_model(path, skill)
    assert model_to_bytes(load_model(path)) == path.read_bytes()
    with np.load(path, allow_pickle=False) as arrays:
        assert np.array_equal(arrays["covariances"], skill.covariances)
        assert json.loads(arrays["metadata.json"])["format_version"] == 3


REFUSED = {
    "newer": (lambda: edited(format_version=4), "version 4, newer"),
    "no version": (lambda: edited(format_version="1"), "no format version"),
    "empty": (bytes, "not a model"),
    "truncated": (lambda: edited()[:-30], "damaged"),
    "another npz": (lambda: edited({"metadata.json": None}), "not a model"),
    "a list for metadata": (lambda: edited({"metadata.json": "[]"}), "not a model"),
    "deep metadata": (lambda: edited({"metadata.json": "[" * 10**5}), "not a model"),
    "a pickle": (lambda: edited({"means.npy": npy(np.array([{}]))}), "holds object"),
    "a vast shape": (lambda: edited({"means.npy": header_only((10**6,) * 2)}), "shape"),
    "a vast empty shape": (lambda: edited({"postures.npy": header_only((10**12, 0))}), "shape"),
    "a zip bomb": (lambda: edited({"means.npy": bytes(MAX_MODEL_BYTES)}), "unpacked.*64 MiB"),
    "unbounded compression": (lambda: edited(compression=zipfile.ZIP_BZIP2), "compression"),
    "too large": (lambda: bytes(MAX_MODEL_BYTES + 1), "64 MiB"),
    "a missing array": (lambda: edited({"means.npy": None}), "means"),
    "a wrong shape": (lambda: edited({"means.npy": npy(np.zeros(3))}), "shape"),
    "NaN": (lambda: scaled("means", np.nan), "finite"),
    "indefinite": (lambda: scaled("covariances", -1), "definite"),
}


@pytest.mark.parametrize("fault", REFUSED)
def test_refusals_name_the_source_and_cause(fault):
    content, message = REFUSED[fault]
    with pytest.raises(InputError, match=f"the topic.*{message}"):
        model_from_bytes(content(), "the topic")


def test_a_damaged_byte_never_gives_another_model():
    rng, refused = random.Random(0), 0
    original = model_to_bytes(load_model(VERSION_1))
    for trial in range(300):
        content = bytearray(original)
        # The zip's index, at the end, has no checksum of its own.
        content[-rng.randint(1, 900 if trial % 2 else len(content))] ^= 1 << rng.randrange(8)
        try:
            assert model_to_bytes(model_from_bytes(bytes(content), "file")) == original
        except InputError:
            refused += 1
    assert refused > 150
