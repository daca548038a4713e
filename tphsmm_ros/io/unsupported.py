"""Recognises file formats that are not read, to say how to convert them. None is ever loaded."""

import re
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from tphsmm_ros.errors import InputError

_HEAD_BYTES = 512
_SAVE = "numpy.savetxt('demo.csv', rows, delimiter=',', header='t,x,y,z', comments='')"


class _Format(NamedTuple):
    name: str
    signature: bytes  # a regular expression for the first bytes
    suffixes: tuple[str, ...]
    remedy: str


_FORMATS = (
    _Format(
        "a MATLAB file",
        rb"MATLAB \d\.\d MAT-file",
        (".mat",),
        "In MATLAB, write a CSV file with writetable(array2table(rows, 'VariableNames', "
        "{'t','x','y','z'}), 'demo.csv').",
    ),
    _Format(
        "an HDF5 file",
        rb"\x89HDF\r\n\x1a\n",
        (".h5", ".hdf5"),
        f"Read it with h5py, and write a CSV file with {_SAVE}.",
    ),
    _Format(
        "a Python pickle",
        rb"\x80[\x02-\x05]|\([dl]p\d+\n|[\]}]q\x00|c[\w.]+\n\w+\n[pq]",
        (".pkl", ".pickle", ".pt", ".pth"),
        "Loading one can run any code. If you trust it, load it in the program that made it, and "
        f"write a CSV file with {_SAVE}.",
    ),
    _Format(
        "a NumPy file",
        rb"\x93NUMPY",
        (".npy", ".npz"),
        f"Unless it is a model, read it with numpy.load, and write a CSV file with {_SAVE}.",
    ),
    _Format(
        "a Parquet file",
        rb"PAR1[\x00-\x1f]",
        (".parquet",),
        "Write a CSV file with pandas.read_parquet(FILE).to_csv('demo.csv', index=False).",
    ),
    _Format(
        "a JSON file",
        rb'\s*(\[\s*)*\{\s*"|\s*\[\s*\[',
        (),
        f"Read it with Python's json module, and write a CSV file with {_SAVE}.",
    ),
    _Format(
        "the YAML output of `topic echo`",
        rb"header: *\r?\n +(seq|stamp):",
        (),
        "Get a CSV file from `ros2 topic echo --csv` or `rostopic echo -p`, or import the bag.",
    ),
    _Format(
        "a motion capture take",
        rb"(?!)",
        (".tak", ".c3d"),
        "Export the rigid bodies as a CSV file from the capture software.",
    ),
    _Format(
        "a compressed file",
        rb"\x1f\x8b|BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd",
        (".zip",),
        "Unpack it, and name the CSV file or the bag in it.",
    ),
)


def refuse_unsupported(path: Path) -> None:
    """Raise InputError if a file's first bytes, or a binary file's suffix, show such a format."""
    head = b""
    with suppress(OSError):
        if path.is_file():
            with path.open("rb") as stream:
                head = stream.read(_HEAD_BYTES)
    by_signature = [each for each in _FORMATS if re.match(each.signature, head)]
    by_suffix = [each for each in _FORMATS if path.suffix.lower() in each.suffixes]
    if found := by_signature or (by_suffix if b"\0" in head else []):
        raise InputError(f"{path} is {found[0].name}, which is not supported. {found[0].remedy}")
