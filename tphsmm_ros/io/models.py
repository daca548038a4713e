"""A model file: a zip of `metadata.json` and plain `.npy` arrays, which `numpy.load` opens too.

Nothing in it is ever executed, and no size that it declares is trusted.
"""

import io
import json
import math
import tokenize
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from tphsmm_ros.arrays import Array
from tphsmm_ros.errors import InputError
from tphsmm_ros.io.atomic import write_atomically
from tphsmm_ros.io.demonstrations.columns import check_frame_names
from tphsmm_ros.io.files import check_size, read_bytes
from tphsmm_ros.io.limits import MAX_MODEL_BYTES
from tphsmm_ros.model.skill import Skill

FORMAT_VERSION = 2

_FORMAT = "tphsmm model"
_METADATA = "metadata.json"
_MAX_METADATA_BYTES = 2**21
_MAX_MEMBERS = 200
_DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, tokenize.TokenError, EOFError, OSError),
    *(KeyError, ValueError, TypeError, OverflowError, SyntaxError, RuntimeError),
)
"""What the readers of zip, JSON and npy raise for bytes that are none of these."""


def save_model(path: str | Path, skill: Skill) -> None:
    """Write a model atomically, under exactly that name."""
    write_atomically(path, model_to_bytes(skill))


def load_model(path: str | Path) -> Skill:
    """Read a model, and check that it is safe to plan with."""
    return model_from_bytes(read_bytes(Path(path), MAX_MODEL_BYTES), str(path))


def model_to_bytes(skill: Skill) -> bytes:
    """The file's content. Equal models give equal bytes."""
    metadata, arrays = skill.to_arrays()
    marked = {"format": _FORMAT, "format_version": FORMAT_VERSION, **metadata}
    members = {_METADATA: json.dumps(marked, indent=1).encode()}
    for name, array in arrays.items():
        stream = io.BytesIO()
        np.lib.format.write_array(stream, array, version=(1, 0), allow_pickle=False)
        members[f"{name}.npy"] = stream.getvalue()
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for name, content in members.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return packed.getvalue()


def model_from_bytes(content: bytes, source: str) -> Skill:
    """The model in a file's content. `source` names it in messages."""
    check_size(source, len(content), MAX_MODEL_BYTES)
    try:
        metadata, arrays = _unpacked(content, source)
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(
            f"{source} is not a model, or is damaged ({str(error)[:100]}). "
            "Make one with `tphsmm learn`."
        ) from error
    try:
        skill = Skill.from_arrays(metadata, arrays)
        check_frame_names(skill.frames)
    except InputError as error:
        raise InputError(f"{source}: {error}") from error
    return skill


def _unpacked(content: bytes, source: str) -> tuple[dict[str, Any], dict[str, Array]]:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        members = archive.infolist()
        if len(members) > _MAX_MEMBERS:
            raise ValueError(f"it has {len(members)} parts")
        check_size(f"{source}, unpacked,", sum(m.file_size for m in members), MAX_MODEL_BYTES)
        description = archive.getinfo(_METADATA)
        check_size(f"The metadata of {source}", description.file_size, _MAX_METADATA_BYTES)
        metadata = json.loads(_member(archive, description))
        _check_version(metadata, source)
        if metadata["format_version"] == 1:
            metadata["derived"] = []
        arrays = {
            member.filename.removesuffix(".npy"): _array(_member(archive, member))
            for member in members
            if member.filename.endswith(".npy")
        }
    return metadata, arrays


def _member(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> bytes:
    # Only these two methods let zipfile stop at the declared size.
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise ValueError(f"{member.filename} has an unusual compression")
    with archive.open(member) as stream:
        return stream.read(member.file_size + 1)


def _check_version(metadata: Any, source: str) -> None:
    if not isinstance(metadata, dict) or metadata.get("format") != _FORMAT:
        raise ValueError("its metadata is of another kind")
    version = metadata.get("format_version")
    if type(version) is not int or version < 1:
        raise ValueError("it has no format version")
    if version > FORMAT_VERSION:
        raise InputError(
            f"{source} has format version {version}, newer than {FORMAT_VERSION}, the latest that "
            "this tphsmm reads. Upgrade tphsmm_ros, or learn the model again."
        )


def _array(content: bytes) -> Array:
    """Unlike `numpy.load`, allocates nothing for a shape that the bytes do not fill."""
    stream = io.BytesIO(content)
    if np.lib.format.read_magic(stream) != (1, 0):
        raise ValueError("an array has an unusual header")
    shape, by_columns, dtype = np.lib.format.read_array_header_1_0(stream)
    if dtype.kind not in "fiu" or dtype.itemsize < 4:
        raise ValueError(f"an array holds {dtype}")
    if math.prod(size or 1 for size in shape) > MAX_MODEL_BYTES:
        raise ValueError(f"an array has the shape {shape}")
    values = np.frombuffer(content, dtype, offset=stream.tell())
    return values.reshape(shape, order="F" if by_columns else "C")
