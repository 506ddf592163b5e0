"""A save that fails leaves the earlier file as it was."""

import errno
import os
from functools import partial

import numpy as np
import pytest

import mplib
from mplib.base.writing import replace_file


@pytest.mark.parametrize("kind", ["solution", "explorer"])
def test_a_full_disk_leaves_the_earlier_file(kind, tmp_path, monkeypatch):
    tiling = mplib.support_tiling(np.eye(3), [3, -2, 1], 2)
    solution = partial(mplib.save_solution, choice=mplib.select_support(tiling, 1))
    save = solution if kind == "solution" else mplib.explore(tiling).save
    (path := tmp_path / "mine").write_text("earlier")

    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="No space left.*mine'"):
        save(path)
    assert path.read_text() == "earlier" and list(tmp_path.iterdir()) == [path]


@pytest.mark.skipif(os.name == "nt", reason="needs links and modes")
def test_a_link_stays_a_link_and_a_private_file_private(tmp_path):
    (file := tmp_path / "file").touch(mode=0o600)
    (link := tmp_path / "link").symlink_to(file)
    replace_file(link, b"new")
    assert link.is_symlink() and file.read_bytes() == b"new"
    assert file.stat().st_mode & 0o777 == 0o600
