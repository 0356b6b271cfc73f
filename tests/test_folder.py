"""No result is lost: not to another config, and not to a file that will not move."""

import errno
import json
import os
import shutil
import subprocess
from itertools import count
from pathlib import Path

import pytest

from tbsim.errors import RunError
from tbsim.output.folder import results
from tests.helpers import CONFIGS, PROGRAM, ROOT

STORED = ROOT / "tests" / "stored"
STUDY = "model: sir\nh: 0.5\nt_end: 1\nensemble: {samples: 8, vary: {gamma: {low: 1, high: 2}}}\n"
OLD = {"a.csv": b"old a", "plot.png": b"old plot", "summary.json": b"old record"}
NEW = {"a.csv": b"new a", "b.csv": b"new b", "summary.json": b"new record"}
USERS = {"b.csv": b"the user's"}


def files(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir() if path.is_file()}


def folders(folder):
    return sorted(path.name for path in Path(folder).glob("[!.]*") if path.is_dir())


def commit(path, source, contents):
    with results(path, "run", source) as folder:
        for name, data in contents.items():
            folder.write(name, data.decode())


def test_a_config_of_the_same_name_does_not_delete_anothers_results(command):
    command("init")
    command("run", "configs/fig2.yaml")
    before = files("outputs/fig2")
    note = command("run", "configs/delay/fig2.yaml", "--no-plots").stderr
    assert files("outputs/fig2/kept-1") == before
    assert f"results of {Path('configs/fig2.yaml')}, so they are moved to" in note
    assert str(Path("outputs/fig2/kept-1")) in note
    left = files("outputs/fig2")
    assert set(left) == {*json.loads(left["summary.json"])["files"], "summary.json"}


@pytest.mark.parametrize("name", ["run", "sweep", "r0", "stability", "ensemble", "model"])
def test_every_command_keeps_another_configs_results_and_replaces_its_own(command, write, name):
    first = write(STUDY, "a/mine.yaml")
    second = write(STUDY.replace("sir", "tb").replace("gamma", "d"), "b/mine.yaml")
    command(name, first, "--no-plots")
    before = files("outputs/mine")
    assert "moved to" in command(name, second, "--no-plots").stderr
    assert files("outputs/mine/kept-1") == before != files("outputs/mine")
    write(STUDY + "parameters: {beta: 5}", "b/mine.yaml")
    assert "moved to" not in command(name, "a/../b/mine.yaml", "--no-plots").stderr
    assert folders("outputs/mine") == ["kept-1"]


def test_a_fit_to_other_data_keeps_the_first_fit(command):
    examples = CONFIGS / "examples"
    quick = ["--set", "fit={estimate: {beta: {low: 1, high: 20}}, starts: 1, draws: 0}"]
    quick += ["--set", "fit.compare_orders=false", "--no-plots", "--out", "o"]
    lines = (examples / "synthetic.csv").read_text().splitlines(keepends=True)
    Path("other.csv").write_text("".join(lines[:-1]))
    command("fit", examples / "egypt.yaml", "--data", examples / "synthetic.csv", *quick)
    before = files("o")
    command("fit", examples / "egypt.yaml", "--data", "other.csv", *quick)
    assert files("o/kept-1") == before


def test_one_paper_does_not_delete_anothers_results(command):
    command("reproduce", "--paper", "distributed-order", "--no-plots", "--out", "o")
    before = files("o")
    command("reproduce", "--paper", "constant-order", "--no-plots", "--out", "o")
    assert files("o/kept-1") == before


def test_built_in_models_are_told_apart(command):
    for model in ([], ["TB", "--set", "parameters.beta=5"], ["sir"]):
        command("r0", *model, "--no-plots", "--out", "o")
    assert folders("o") == ["kept-1"]


def test_a_moved_project_still_knows_its_results(command, write):
    command("run", write(STUDY, "old/mine.yaml"), "--out", "old/o", "--no-plots")
    Path("old").rename("new")
    command("run", "new/mine.yaml", "--out", "new/o", "--no-plots", "--set", "h=0.25")
    assert folders("new/o") == []


@pytest.mark.skipif(not Path("/dev/stdin").exists(), reason="Needs /dev/stdin.")
def test_configs_through_a_pipe_are_told_apart_by_their_content(tmp_path):
    for config in (b"model: sir", b"model: sir", b"model: tb"):
        arguments = [*PROGRAM, "r0", "/dev/stdin", "--no-plots", "--out", tmp_path]
        subprocess.run(arguments, input=config, check=True)
    assert folders(tmp_path) == ["kept-1"]


def test_a_released_folder_is_kept_unless_its_record_shows_this_config(command, write):
    write((STORED / "manifest").read_bytes(), "o/.tbsim/run/manifest")
    for name in ("run.csv", "summary.json"):
        shutil.copy(STORED / name, "o")
    before = files("o")
    assert "may be another" in command("run", write(STUDY), "--out", "o").stderr
    assert files("o/kept-1") == before
    manifest = Path("o/.tbsim/run/manifest")
    stored = json.loads(manifest.read_text())
    del stored["sources"]
    manifest.write_text(json.dumps(stored))
    command("run", "mine.yaml", "--out", "o", "--no-plots")
    assert folders("o") == ["kept-1"]


def test_removed_figures_are_named(command, write):
    command("run", write(STUDY), "--out", "o")
    figures = [name for name in files("o") if name.endswith(".png")]
    note = command("run", "mine.yaml", "--out", "o", "--no-plots").stderr
    assert figures
    assert all(text in note for text in ["figures", "removed", "--no-plots", *figures])
    assert "removed" not in command("run", "mine.yaml", "--out", "o", "--no-plots").stderr


@pytest.fixture
def failing(monkeypatch):
    """Make the renames and removals fail for which `rule(number, paths)` holds; list those."""

    def install(rule):
        numbers, failed = count(), []

        def guarded(real):
            def call(*paths, **options):
                if rule(next(numbers), [Path(path) for path in paths]):
                    failed.append(paths)
                    raise PermissionError(errno.EACCES, "Access is denied", str(paths[0]))
                return real(*paths, **options)

            return call

        for name in ("replace", "rename", "unlink", "remove", "rmdir"):
            patch.setattr(os, name, guarded(real[name]))
        return failed

    real = {name: getattr(os, name) for name in ("replace", "rename", "unlink", "remove", "rmdir")}
    with monkeypatch.context() as patch:
        yield install


def attempts(tmp_path, failing, source, rule):
    """Replace OLD with NEW, failing from each step in turn. Gives the folder and the message."""
    for step in count():
        path, message = tmp_path / str(step), ""
        commit(path, "first", OLD)
        (path / "b.csv").write_bytes(USERS["b.csv"])
        failed = failing(lambda number, _, step=step: rule(number, step))
        try:
            commit(path, source, NEW)
        except RunError as error:
            message = str(error)
        failing(lambda *_: False)
        if not failed:
            assert step > len(OLD) + len(NEW)
            return
        yield path, message


@pytest.mark.parametrize("source", ["first", "second"])
def test_whichever_rename_or_removal_fails_a_whole_set_is_left(tmp_path, failing, source):
    blamed = set()
    for path, message in attempts(tmp_path, failing, source, lambda number, step: number == step):
        if message:
            assert files(path) == OLD | USERS
            assert folders(path) == ["new-1"]
            assert files(path / "new-1") == NEW
            assert "Access is denied" in message
            assert "space" not in message
            blamed.add(Path(message.partition(": this file")[0]).name)
            commit(path, source, NEW)  # The manifest is as it was, too.
        assert files(path) == NEW | {"b.kept-1.csv": USERS["b.csv"]}
        if source == "second" or (path / "kept-1").exists():
            assert files(path / "kept-1") == OLD
    assert blamed == {*OLD, *NEW, "manifest"}


def test_when_nothing_can_be_moved_back_nothing_is_lost_or_called_untouched(tmp_path, failing):
    for path, message in attempts(tmp_path, failing, "second", lambda number, step: number >= step):
        if "untouched" in message:
            assert files(path) == OLD | USERS
        if record := files(path).get("summary.json"):
            assert (OLD if record == OLD["summary.json"] else NEW).items() <= files(path).items()
        commit(path, "second", NEW)
        in_sight = [
            *files(path).values(),
            *(d for f in folders(path) for d in files(path / f).values()),
        ]
        assert {*OLD.values(), *USERS.values()} <= set(in_sight)


def test_a_file_open_in_another_program_is_named(command, write, failing):
    command("run", write(STUDY), "--out", "o")
    before, locked = files("o"), Path("o/run.csv")
    failing(lambda _, paths: locked in paths)
    message = command("run", "mine.yaml", "--out", "o", "--set", "h=0.1", status=1).stderr
    assert f"{locked}: this file could not be replaced: Access is denied." in message
    assert "Close the program that has it open" in message
    assert files("o") == before
    assert set(files("o/new-1")) == set(before)


def test_a_checkpoint_that_cannot_be_removed_does_not_fail_a_finished_study(
    command, write, failing
):
    failing(lambda _, paths: len(paths) == 1 and "chunk" in paths[0].name)
    note = command("ensemble", write(STUDY), "--out", "o", "--no-plots").stderr
    assert "could not be removed: Access is denied" in note
    assert "ensemble.json" in files("o")


@pytest.mark.parametrize(
    ("code", "remedy"),
    [(errno.ENOSPC, "Free some space"), (errno.EACCES, "permission"), (errno.EIO, "Check that")],
)
def test_any_other_failure_gives_its_own_file_and_cause(command, write, monkeypatch, code, remedy):
    def fail(*_, **__):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr("numpy.savez", fail)
    message = command("ensemble", write(STUDY), "--out", "o", status=1).stderr
    assert all(text in message for text in ("tbsim-study", os.strerror(code), remedy))
    assert ("Free some space" in message) == (code == errno.ENOSPC)
