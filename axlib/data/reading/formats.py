"""Which reader a file goes to."""

import zipfile
from collections.abc import Iterator
from pathlib import Path

import h5py

from ..headers import CDF, IAGA, peek
from . import arrays, hdf5
from .parts import Part
from .stated import Context


def read_file(path: Path, context: Context) -> Iterator[Part]:
    """Read a file in the format that its first bytes show."""
    if h5py.is_hdf5(path):
        return hdf5.read_hdf5(path, context)
    from . import labview, observatory, text  # here, since they need Arrow

    with path.open("rb") as file:
        magic = file.read(8)
    packed = zipfile.ZipFile(path).namelist() if magic.startswith(b"PK\3\4") else []
    binary = {
        b"TDSm": labview.read_tdms,
        b"\x93NUM": arrays.read_npy,
        b"PAR1": arrays.read_parquet,
        **dict.fromkeys(CDF, observatory.read_cdf),
    }
    if magic[:4] in binary:
        return binary[magic[:4]](path, context)
    if any(name.endswith(".npy") for name in packed):
        return arrays.read_npz(path, context)
    if magic.startswith(b"MATLAB 5") or (magic and path.suffix.lower() == ".mat"):
        return arrays.read_mat(path, context)
    title = "".join(peek(path).splitlines()[:5])
    if "LabVIEW Measurement" in title:
        return labview.read_lvm(path, context)
    context.clock.used |= {"separator", "decimal"}
    return (observatory.read_iaga if IAGA.search(title) else text.read_table)(path, context)
