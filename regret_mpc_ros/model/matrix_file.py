"""Matrices from .mat, .npz, .npy and .csv files. Nothing in such a file is ever executed."""

from __future__ import annotations

import io
import math
import re
import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from regret_mpc_ros.model.arrays import Array
from regret_mpc_ros.model.errors import InputError
from regret_mpc_ros.model.table_file import read_table
from regret_mpc_ros.model.text import read_bytes, shown

MAX_MEGABYTES = 16
MAX_ENTRIES = 1_000_000

FILE_REFERENCE = re.compile(
    r"(?P<path>[^\n]{1,4096}\.(mat|npz|npy|csv|tsv|txt))(:\s*(?P<variable>\w+))?", re.I
)
"""A file's name, and after a colon the variable to take from it: model.mat:Ad."""


def read_matrix(name: str, variable: str | None, default_variable: str) -> Array:
    """Return a matrix from a file. A 1 x 1 matrix counts as a scalar, as it does in MATLAB."""
    path = Path(name).expanduser()
    suffix = path.suffix.lower()
    if suffix in (".mat", ".npz", ".npy"):
        data = io.BytesIO(read_bytes(path, MAX_MEGABYTES))
        reader = {".mat": _from_mat, ".npz": _from_npz, ".npy": _from_npy}[suffix]
        try:
            matrix = reader(data, variable or default_variable)
        except InputError as error:
            raise InputError(f"{path} {error}") from None
        except Exception as error:  # The readers raise a dozen types on damaged files.
            raise InputError(f"{path} is not a sound {suffix} file: {error}") from None
    else:
        matrix = read_table(path).matrix()
    if matrix.dtype.kind not in "biuf" or matrix.ndim > 2 or matrix.size > MAX_ENTRIES:
        raise InputError(f"{path} must hold a real matrix of at most {MAX_ENTRIES} entries.")
    return matrix.astype(float).reshape(() if matrix.size == 1 else matrix.shape)


def _from_mat(data: io.BytesIO, variable: str) -> Any:
    from scipy.io import loadmat, whosmat

    if data.getvalue().startswith(b"MATLAB 7.3"):
        raise InputError("is in MATLAB's HDF5 format. Save it with save(..., '-v7').")
    listing = {name: (shape, content) for name, shape, content in whosmat(data)}
    _require_variable(variable, list(listing))
    shape, content = listing[variable]
    if not re.fullmatch(r"double|single|sparse|logical|u?int\d+", content):
        raise InputError(f"holds {variable} as a {content}. Save plain matrices, as from ssdata.")
    _require_small(shape)
    matrix = loadmat(data, variable_names=[variable])[variable]
    return matrix.toarray() if hasattr(matrix, "toarray") else matrix


def _from_npz(data: io.BytesIO, variable: str) -> Any:
    with zipfile.ZipFile(data) as archive:
        _require_variable(variable, [name.removesuffix(".npy") for name in archive.namelist()])
        with archive.open(f"{variable}.npy") as member:
            return _from_npy(io.BytesIO(member.read(16 * MAX_ENTRIES)), variable)


def _from_npy(data: io.BytesIO, _variable: str) -> Any:
    npy = np.lib.format
    is_first_version = npy.read_magic(data) == (1, 0)
    read_header = npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
    shape, _, dtype = read_header(data)
    if dtype.kind not in "biuf":
        raise InputError(f"holds {dtype} data, which is never loaded. Save an array of floats.")
    _require_small(shape)
    data.seek(0)
    return npy.read_array(data, allow_pickle=False)


def _require_variable(variable: str, names: Sequence[str]) -> None:
    if variable not in names:
        raise InputError(
            f"has no variable {variable}, only {shown(names)}. Name one after the file, as in "
            "model.mat:Ad."
        )


def _require_small(shape: Sequence[int]) -> None:
    if math.prod(map(int, shape)) > MAX_ENTRIES:
        raise InputError(f"holds a matrix that is past the limit of {MAX_ENTRIES} entries.")
