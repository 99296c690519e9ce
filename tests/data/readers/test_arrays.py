"""Arrays are judged by their headers, before anything is mapped or read."""

import gzip
import io
import zipfile

import numpy as np
import pytest

from tibench import InputError
from tibench.data.readers.formats import read_source


def header(shape):
    stream = io.BytesIO()
    np.lib.format.write_array_header_1_0(stream, {"descr": "<f8", "fortran_order": False, "shape": shape})
    return stream.getvalue()


def store(folder, form, **shapes):
    """Files whose headers state these shapes, and that hold nothing more."""
    if form == "npz":
        with zipfile.ZipFile(folder / "cells.npz", "w") as archive:
            for name, shape in shapes.items():
                archive.writestr(f"{name}.npy", header(shape))
        return folder / "cells.npz"
    for name, shape in shapes.items():
        (folder / f"{name}.{form}").write_bytes(gzip.compress(header(shape)) if form == "npy.gz" else header(shape))
    return folder / f"x.{form}"


@pytest.mark.parametrize("form", ["npy", "npy.gz", "npz"])
@pytest.mark.parametrize("beside", [{}, {"time": (10**11,)}])
def test_a_stated_size_beyond_the_limit_is_refused(tmp_path, form, beside):
    with pytest.raises(InputError, match="100,000,000,000 cells or more; the limit"):
        read_source(store(tmp_path, form, x=(10**11, 50), **beside))


@pytest.mark.parametrize("form", ["npy", "npy.gz", "npz"])
def test_a_header_without_its_data_is_called_damaged(tmp_path, form):
    with pytest.raises(InputError, match="truncated or damaged"):
        read_source(store(tmp_path, form, x=(100, 50), time=(100,)))


def test_a_matrix_is_mapped_only_when_read_and_a_refusal_is_explained(tmp_path, monkeypatch):
    np.save(tmp_path / "x.npy", np.ones((3, 2)))
    np.save(tmp_path / "time.npy", np.arange(3))
    source = read_source(tmp_path / "x.npy")

    def refuse(*arguments, **keywords):
        raise OSError(12, "Cannot allocate memory")

    monkeypatch.setattr(np, "load", refuse)
    with pytest.raises(InputError, match=r"Cannot hold the array of shape \(3, 2\).*Allow more memory"):
        source.layers["x"].take(np.arange(3))


def test_a_matrix_that_is_too_wide_is_not_read(tmp_path):
    np.save(tmp_path / "time.npy", np.arange(3))
    (tmp_path / "x.npy.gz").write_bytes(gzip.compress(header((3, 10**11))))
    with pytest.raises(InputError, match="genes or more; the limit"):
        read_source(tmp_path).layers["x"].take(np.arange(3))
