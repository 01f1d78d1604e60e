"""Sound HDF5 files on shares without locks, and files that their writer has not closed."""

import errno
import shutil

import h5py
import numpy as np
import pytest
from formats import writers
from formats.writers import random_shot, read_all

import hw
from pdloc.errors import InputError, PdlocWarning

SHOT = random_shot(20, samples=4000)


def test_a_share_without_locks(tmp_path, monkeypatch):
    path, usual = writers.native(tmp_path, SHOT), h5py.File.__init__

    def without_locks(file, name, *arguments, **options):
        if name == path and options.get("locking") is not False:
            raise OSError(errno.ENOLCK, "Unable to open file (unable to lock file, errno = 37)")
        usual(file, name, *arguments, **options)

    monkeypatch.setattr(h5py.File, "__init__", without_locks)
    np.testing.assert_equal(read_all(hw.open(path))[0], SHOT.volts)


def left_open(folder, swmr):
    """The file as a writer that was killed leaves it."""
    with h5py.File(folder / "live.h5", "w", libver="latest") as file:
        file.create_dataset("volts", data=SHOT.codes, maxshape=(None, 3, 4000))
        if swmr:
            file.swmr_mode = True
        file.flush()
        return shutil.copy(folder / "live.h5", folder / "run.h5")


def test_an_swmr_writer_that_never_closed_its_file(tmp_path):
    with pytest.warns(PdlocWarning, match="has not closed it"):
        scope = hw.open(left_open(tmp_path, swmr=True), dataset="volts", sample_rate_hz=1e9)
    np.testing.assert_equal(read_all(scope)[0], SHOT.codes)


def test_another_writer_that_never_closed_its_file(tmp_path):
    with pytest.raises(InputError, match=r"has not closed it.*h5clear"):
        hw.open(left_open(tmp_path, swmr=False), dataset="volts", sample_rate_hz=1e9)
