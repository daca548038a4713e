"""The model file: a zip of `metadata.json` and plain `.npy` arrays, which `numpy.load` opens too.

Loading never unpickles, and checks every declared size before it allocates memory.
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
from tphsmm_ros.io.columns import TOOL_CONVENTION, check_frame_names
from tphsmm_ros.io.files import check_size, read_bytes
from tphsmm_ros.io.limits import MAX_MODEL_BYTES
from tphsmm_ros.model.skill import Skill

FORMAT_VERSION = 3

_FORMAT = "tphsmm model"
_METADATA = "metadata.json"
_MAX_METADATA_BYTES = 2**21
_MAX_MEMBERS = 200
_PARSE_ERRORS = (
    *(zipfile.BadZipFile, zlib.error, tokenize.TokenError, EOFError, OSError),
    *(KeyError, ValueError, TypeError, OverflowError, SyntaxError, RuntimeError),
)
"""What the zip, JSON and npy readers raise for malformed input."""


def save_model(path: str | Path, skill: Skill) -> None:
    """Write a model atomically, under exactly that name."""
    write_atomically(path, model_to_bytes(skill))


def load_model(path: str | Path) -> Skill:
    """Read a model, and check that it is safe to plan with."""
    return model_from_bytes(read_bytes(Path(path), MAX_MODEL_BYTES), str(path))


def model_to_bytes(skill: Skill) -> bytes:
    """Serialise a model. Equal models give equal bytes."""
    metadata, arrays = skill.to_arrays()
    versioned = {"format": _FORMAT, "format_version": FORMAT_VERSION, **metadata}
    versioned["tool_convention"] = TOOL_CONVENTION
    members = {_METADATA: json.dumps(versioned, indent=1).encode()}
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
    """Parse and validate a serialised model. `source` names it in error messages."""
    check_size(source, len(content), MAX_MODEL_BYTES)
    try:
        metadata, arrays = _unpack(content, source)
    except InputError:
        raise
    except _PARSE_ERRORS as error:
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


def _unpack(content: bytes, source: str) -> tuple[dict[str, Any], dict[str, Array]]:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        members = archive.infolist()
        if len(members) > _MAX_MEMBERS:
            raise ValueError(f"it has {len(members)} parts")
        check_size(f"{source}, unpacked,", sum(m.file_size for m in members), MAX_MODEL_BYTES)
        description = archive.getinfo(_METADATA)
        check_size(f"The metadata of {source}", description.file_size, _MAX_METADATA_BYTES)
        metadata = json.loads(_read_member(archive, description))
        _check_version(metadata, source)
        arrays = {
            member.filename.removesuffix(".npy"): _parse_array(_read_member(archive, member))
            for member in members
            if member.filename.endswith(".npy")
        }
    _migrate(metadata, arrays)
    return metadata, arrays


def _migrate(metadata: dict[str, Any], arrays: dict[str, Array]) -> None:
    """Add what later versions brought, with the values that leave an older model's plans alone."""
    metadata.setdefault("robot", "")
    if metadata["format_version"] < 2:
        metadata["derived"] = []
    if metadata["format_version"] < 3:
        metadata.update(loops=[], holds=[], closures=[], symmetry={}, reversible_hand=False)
        metadata["displaced"] = []
        for frame in metadata["derived"]:
            frame["offset"] = [0.0, 0.0, 0.0]
        arrays["hand_orientations"] = np.zeros((0, 4))
        arrays["frame_orientations"] = np.zeros((0, 0, 4))


def _read_member(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> bytes:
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
    if metadata.get("tool_convention", TOOL_CONVENTION) != TOOL_CONVENTION:
        raise InputError(f"{source} has a tool convention that is not known. Upgrade tphsmm_ros.")


def _parse_array(content: bytes) -> Array:
    """Parse `.npy` bytes. Unlike `numpy.load`, this never allocates for a false shape."""
    stream = io.BytesIO(content)
    if np.lib.format.read_magic(stream) != (1, 0):
        raise ValueError("an array has an unusual header")
    shape, fortran_order, dtype = np.lib.format.read_array_header_1_0(stream)
    if dtype.kind not in "fiu" or dtype.itemsize < 4:
        raise ValueError(f"an array holds {dtype}")
    if math.prod(size or 1 for size in shape) > MAX_MODEL_BYTES:
        raise ValueError(f"an array has the shape {shape}")
    values = np.frombuffer(content, dtype, offset=stream.tell())
    return values.reshape(shape, order="F" if fortran_order else "C")
