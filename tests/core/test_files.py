"""Writers that meet, fail or are killed never leave a file half written."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
from dvc.ignore import DvcIgnorePatterns

from ratecraft.core.files import atomic, atomic_folder, write_text
from ratecraft.project.template_files import SMALL_FILES

WRITER = """
import sys
from pathlib import Path
from ratecraft.core.files import atomic

with atomic(Path(sys.argv[1])) as draft:
    draft.write_text("theirs")
    print(draft, flush=True)
    input()
"""


def halfway(path):
    """Another process, which has written its draft and waits for a line before it finishes."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    writer = subprocess.Popen([sys.executable, "-c", WRITER, path], **pipes)
    assert writer.stdout.readline()
    return writer


def names(folder):
    return sorted(path.name for path in folder.iterdir())


def test_two_commands_write_one_file_and_the_last_to_finish_wins(tmp_path):
    path = tmp_path / "prices.csv"
    with halfway(path) as other:
        write_text(path, "ours")
        assert path.read_text() == "ours"
        other.communicate("\n")
    assert (other.returncode, path.read_text(), names(tmp_path)) == (0, "theirs", [path.name])


def test_a_killed_writers_draft_is_ignored_and_then_cleared(tmp_path):
    with halfway(tmp_path / "model.json") as other:
        other.kill()
    (left,) = names(tmp_path)
    by_dvc = DvcIgnorePatterns(SMALL_FILES[".dvcignore"].split(), str(tmp_path), "/")
    assert by_dvc.matches(str(tmp_path), left, is_dir=True)
    (tmp_path / ".gitignore").write_text(SMALL_FILES[".gitignore"])
    subprocess.run(["git", "init", "--quiet"], cwd=tmp_path, check=True)
    assert subprocess.check_output(["git", "status", "-s"], cwd=tmp_path) == b"?? .gitignore\n"
    (tmp_path / ".model.json.partial").write_text("left by release 0.2.0")
    (tmp_path / ".notes.partial").write_text("the user's own")
    write_text(tmp_path / "model.json", "ours")
    assert names(tmp_path) == [".git", ".gitignore", ".notes.partial", "model.json"]


def test_many_writers_of_one_folder_leave_one_whole_version(tmp_path):
    def write(number):
        with atomic_folder(tmp_path / "model") as draft:
            for name in "abc":
                write_text(draft / name, str(number))

    with ThreadPoolExecutor(8) as pool:
        list(pool.map(write, range(200)))
    assert (names(tmp_path), names(tmp_path / "model")) == (["model"], ["a", "b", "c"])
    assert len({path.read_text() for path in (tmp_path / "model").iterdir()}) == 1


def test_a_failed_write_keeps_what_was_there(tmp_path):
    write_text(tmp_path / "prices.csv", "old")
    with pytest.raises(FileNotFoundError), atomic(tmp_path / "prices.csv") as draft:
        draft.write_text("new")
        raise FileNotFoundError
    assert (names(tmp_path), (tmp_path / "prices.csv").read_text()) == (["prices.csv"], "old")


def test_a_draft_whose_lock_was_replaced_while_it_waited_is_not_used(tmp_path, monkeypatch):
    fcntl = pytest.importorskip("fcntl")
    flock, spoilt = fcntl.flock, []

    def after_another_writer(lock, operation):
        if not spoilt:
            spoilt.extend(tmp_path.iterdir())
            (spoilt[0] / "lock").unlink()
            (spoilt[0] / "lock").touch()
        flock(lock, operation)

    monkeypatch.setattr(fcntl, "flock", after_another_writer)
    with atomic_folder(tmp_path / "model") as draft:
        assert draft.parent != spoilt[0]
    assert names(tmp_path) == ["model"]
