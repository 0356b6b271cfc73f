"""Clusters that go wrong. Each is started here, on the loopback interface."""

import json
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from tbsim.errors import RunError
from tbsim.studies import cluster
from tests.helpers import CONFIGS, PROGRAM, ROOT, wait_for

pytest.importorskip("distributed")
EXAMPLE = CONFIGS / "examples" / "uncertainty.yaml"
STUDY = ["ensemble", EXAMPLE, "--samples", "400", "--set", "h=0.001", "--no-plots"]


class Cluster:
    def __init__(self, folder):
        self.card, self.processes = folder / "scheduler.json", []

    def start(self, *arguments, **options):
        self.processes.append(subprocess.Popen(arguments, **options))
        return self.processes[-1]

    def dask(self, *arguments, **options):
        local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        program = [sys.executable, "-m", "dask", *arguments, *local, "--scheduler-file", self.card]
        return self.start(*program, stderr=subprocess.DEVNULL, **options)

    def worker(self, **options):
        return self.dask("worker", "--nthreads", "1", "--no-nanny", **options)

    def study(self):
        arguments = [*PROGRAM, *STUDY, "--out", "far", "--scheduler", self.address]
        return self.start(*arguments, stderr=subprocess.PIPE, text=True)


@pytest.fixture
def local(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    made = Cluster(tmp_path)
    try:
        made.scheduler = made.dask("scheduler", "--port", "0")
        wait_for(lambda: made.card.exists() and made.card.read_text().rstrip().endswith("}"))
        made.address = json.loads(made.card.read_text())["address"]
        yield made
    finally:
        for process in made.processes:
            process.kill()
            process.communicate()


def chunks():
    return list(Path("far").rglob("*chunk*.npz"))


def replace_in(path, old, new):
    text = path.read_text(encoding="utf-8")
    assert old in text
    path.write_text(text.replace(old, new), encoding="utf-8")


@pytest.fixture
def copy(tmp_path):
    """A copy of the package, and the environment of a worker that uses it."""
    skipped = shutil.ignore_patterns("__pycache__")
    package = shutil.copytree(ROOT / "tbsim", tmp_path / "other" / "tbsim", ignore=skipped)
    return package, os.environ | {"PYTHONPATH": str(package.parent)}


OTHERS = {
    "version": (lambda p: replace_in(p / "version.py", '= "', '= "9'), "has tbsim 9"),
    "code": (lambda p: replace_in(p / "solvers/readout.py", "1e5", "1e4"), "(sources"),
    "model": (lambda p: replace_in(p / "model/builtin/tb.yaml", "0.38", "0.39"), "(sources"),
    "released": (lambda p: shutil.rmtree(p / "studies") or (p / "studies.py").touch(), "other sou"),
    "missing": (lambda p: (p / "__init__.py").write_text("import not_installed"), "no tbsim"),
}


@pytest.mark.parametrize(("change", "words"), OTHERS.values(), ids=OTHERS)
def test_a_worker_with_another_tbsim_is_refused(local, copy, command, change, words):
    change(copy[0])
    local.worker(env=copy[1])
    message = command(*STUDY, "--out", "far", "--scheduler", local.address, status=1).stderr
    assert all(text in message for text in ("worker at tcp://127.0.0.1", words, "--resume"))
    assert not chunks()


def test_the_same_sources_elsewhere_are_accepted_whatever_their_line_ends(local, copy):
    for path in copy[0].rglob("*.py"):
        path.write_bytes(path.read_bytes().replace(b"\r\n", b"\n").replace(b"\n", b"\r\n"))
    local.worker(env=copy[1])
    found = cluster.on_cluster(pow, range(9), lambda job: (job, 2), local.address)
    assert dict(found) == {job: job**2 for job in range(9)}


def test_another_tbsim_that_joins_later_is_refused_too(local, copy):
    first = local.worker()
    found = cluster.on_cluster(pow, range(100), lambda job: (job, 2), local.address)
    job, square = next(found)
    assert square == job**2
    first.kill()
    OTHERS["code"][0](copy[0])
    local.worker(env=copy[1])
    with pytest.raises(RunError, match="none are used"):
        list(found)


def test_a_job_that_fails_is_not_blamed_on_the_scheduler(local):
    local.worker()
    with pytest.raises(RunError, match="failed a job: FileNotFoundError"):
        list(cluster.on_cluster(os.stat, ["absent"], lambda job: (job,), local.address))


@pytest.mark.parametrize("how", ["kill", "terminate"])
def test_a_study_waits_for_workers_and_resumes_after_losing_its_scheduler(local, command, how):
    study = local.study()
    assert study.stderr.readline().startswith("Waiting for workers")
    local.worker()
    wait_for(chunks)
    getattr(local.scheduler, how)()
    assert study.wait(120) == 1
    message = study.stderr.read()
    assert f"scheduler at {local.address} stopped answering" in message
    assert "--resume" in message
    assert not any(text in message for text in ("Traceback", "space", "Waiting")), message
    assert "Resuming with" in command(*STUDY, "--out", "far", "--resume").stderr


@pytest.mark.skipif(not hasattr(signal, "SIGSTOP"), reason="Needs SIGSTOP.")
def test_a_scheduler_that_hangs_is_given_up(local, monkeypatch):
    local.worker()
    found = cluster.on_cluster(pow, range(100), lambda job: (job, 2), local.address)
    next(found)
    monkeypatch.setattr(cluster, "_ANSWER_SECONDS", 1)
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 1)
    local.scheduler.send_signal(signal.SIGSTOP)
    with pytest.raises(RunError, match="stopped answering"):
        list(found)
