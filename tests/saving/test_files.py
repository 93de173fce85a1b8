"""The file itself: paths, damage, newer versions and failed saves."""

import io
import os
import pickle

import pandas as pd
import pytest

from rrstats import InputError
from rrstats.base import saving
from tests.studies import BINARY

posix = pytest.mark.skipif(os.name != "posix", reason="needs links and permission bits")


@pytest.fixture
def results(data):
    return BINARY.fit(data[:200], "x")


def test_paths_and_open_files(results, tmp_path):
    buffer = io.BytesIO()
    for target in (tmp_path / "one", str(tmp_path / "two"), buffer):
        results.save(target)
        buffer.seek(0)
        assert type(results).load(target).params.equals(results.params)
    assert not buffer.closed and sorted(os.listdir(tmp_path)) == ["one", "two"]
    with pytest.raises(FileNotFoundError):
        results.load(tmp_path / "three")
    with pytest.raises(FileNotFoundError, match="no folder"):
        results.save(tmp_path / "absent" / "fit")


def test_saving_without_data_strips_the_results_too(results, tmp_path):
    results.save(tmp_path / "fit", remove_data=True)
    assert results.model.endog is None and results.load(tmp_path / "fit").model.endog is None


def test_a_newer_file_is_refused(results, tmp_path, monkeypatch):
    with monkeypatch.context() as future:
        future.setattr(saving, "VERSION", saving.VERSION + 1)
        future.setattr(saving, "__version__", "99.0")
        results.save(tmp_path / "fit")
    for load in (results.load, lambda path: pickle.loads(path.read_bytes())):
        with pytest.raises(InputError, match=r"newer rrstats \(99.0\).*Upgrade"):
            load(tmp_path / "fit")


def test_a_truncated_or_foreign_file_is_refused(results):
    whole = pickle.dumps(results)
    cuts = [whole[:length] for length in (0, 1, 40, len(whole) // 2, len(whole) - 1)]
    for content in [*cuts, b"answer,age\n1,30\n"]:
        with pytest.raises(InputError, match="truncated or damaged"):
            results.load(io.BytesIO(content))


@pytest.mark.parametrize("step", ["fsync", "replace"])
def test_a_failed_save_leaves_the_old_file_and_the_rows(results, tmp_path, monkeypatch, step):
    def full(*_):
        raise OSError("No space left on device")

    (tmp_path / "fit").write_bytes(b"old")
    monkeypatch.setattr(saving.files.os, step, full)
    with pytest.raises(OSError, match="No space"):
        results.save(tmp_path / "fit", remove_data=True)
    assert os.listdir(tmp_path) == ["fit"] and (tmp_path / "fit").read_bytes() == b"old"
    assert len(results.predict()) == 200


@posix
def test_a_private_file_stays_private_and_a_link_stays_a_link(results, tmp_path):
    (tmp_path / "fit").touch(0o600)
    (tmp_path / "link").symlink_to(tmp_path / "fit")
    results.save(tmp_path / "link")
    assert (tmp_path / "link").is_symlink() and (tmp_path / "fit").stat().st_mode & 0o777 == 0o600
    assert results.load(tmp_path / "fit").nobs == 200


def test_a_term_keeps_no_group_of_raw_values(data):
    results = BINARY.fit(data, "np.searchsorted(np.sort(x[group == 'west']), x)")
    results.remove_data()
    content = pickle.dumps(results)
    assert not any(value.tobytes() in content for value in data["x"].to_numpy())


def test_a_file_holds_no_sparse_identifiers_nor_levels_of_other_rows(data):
    data["email"] = [f"{row}@example.org" if row % 3 == 0 else None for row in data.index]
    data["home"] = pd.Categorical([f"household {row // 4}" for row in data.index])
    content = pickle.dumps(BINARY.fit(data, "x", subset=data.index < 400))
    assert b"example.org" not in content and content.count(b"household") == 100
