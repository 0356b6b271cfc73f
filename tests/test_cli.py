import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

import tbsim
from tbsim.cli import cli
from tbsim.output.escape import latex, markdown
from tbsim.output.tables import Table, as_latex
from tests.helpers import CONFIGS, PROGRAM, table, wait_for

FIG2 = CONFIGS / "fig2.yaml"
SHORT = "h: 0.1\nt_end: 1\n"
ENDLESS = ["--set", "h=1e-7", "--set", "t_end=150", "--set", "output_step=10"]


def listing(folder):
    return sorted(path.name for path in Path(folder).iterdir())


def files(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir() if path.is_file()}


def test_run_writes_what_python_computes(command):
    result = command("run", FIG2, "--format", "svg,PDF", "--json")
    assert result.stderr.count("does not converge to the model") == 1
    summary = json.loads(result.stdout)
    assert summary == json.loads(Path("outputs/fig2/summary.json").read_text())
    assert (summary["format_version"], summary["versions"]["tbsim"]) == (1, tbsim.__version__)
    assert (
        set(files("outputs/fig2"))
        == {*summary["files"], "summary.json"}
        > {"panels.svg", "panels.pdf"}
    )
    for name, solution in tbsim.simulate(tbsim.load(summary["config"])).items():
        assert summary["cases"][name]["status"] == "ok"
        saved = np.genfromtxt(f"outputs/fig2/{name}.csv", delimiter=",", names=True)
        assert saved.dtype.names[:9] == ("t", "S", "Ls", "Lm", "Lx", "Is", "Im", "Ix", "R")
        assert all(
            saved[column].tolist() == solution[column].tolist() for column in solution.columns
        )


def test_every_kind_of_plot(command, write):
    plots = "[{show: [Ix, Rt], log: true}, {type: pairs, pairs: [S, R]}, "
    plots += "{type: phase, pairs: [[S, Ix]]}, lag, lag]"
    command(
        "run", write(f"{SHORT}delay: 0.2\ncases: [{{}}, {{h: 0.05}}]\nplots: {plots}"), "--out", "o"
    )
    drawn = {name for name, data in files("o").items() if data.startswith(b"\x89PNG")}
    assert drawn == {"panels.png", "pairs.png", "phase.png", "lag.png", "lag-2.png"}


def test_exit_statuses(command, write):
    diverging = ["run", CONFIGS / "fig6.yaml", "--no-plots"]
    assert "S diverges at t = 8" in command(*diverging).stderr
    assert len(table("outputs/fig6/sfd.csv")) == 8
    command(*diverging, "--strict", status=1)
    failing = command("run", write("scheme: adaptive\nt_end: 9\nmax_steps: 20"), "--json", status=1)
    case = json.loads(failing.stdout)["cases"]["run"]
    assert (case["status"], case["steps"] + case["rejected"]) == ("failed", 20)
    assert "cannot be written" in command("run", FIG2, "--out", "mine.yaml", status=2).stderr
    assert "key=value" in command("run", FIG2, "--set", "h", status=2).stderr


def test_bad_input_stops_everything_before_any_work(command, write):
    result = command("run", FIG2, write("scheme: sfd\nt_end: 1"), "--json", status=2)
    assert "h is missing" in result.stderr
    assert (result.stdout, Path("outputs").exists()) == ("", False)


def test_configs_with_one_name_get_their_own_folders(command):
    command("run", FIG2, CONFIGS / "delay" / "fig2.yaml", "--no-plots", "--out", "both")
    assert listing("both") == ["configs-fig2", "delay-fig2"]


def test_check_estimates_the_error(command, write):
    found = json.loads(command("run", write(SHORT), "--check", "--json", "--no-plots").stdout)
    assert 0.01 < found["cases"]["run"]["check"]["error"] < 1


@pytest.mark.parametrize("name", cli.commands)
def test_each_help_has_an_example(command, name):
    assert f"tbsim {name}" in command(name, "--help").stdout.partition("Example:")[2]


@pytest.mark.parametrize(
    ("arguments", "absent"),
    [
        (["--help"], {"numpy", "pydantic"}),
        (["run", str(FIG2)], {"numba", "scipy"}),
        (["r0", "--no-plots"], {"numba", "scipy", "matplotlib"}),
        (["stability"], {"numba", "scipy"}),
    ],
)
def test_quick_commands_leave_the_slow_imports_alone(tmp_path, arguments, absent):
    timed = [sys.executable, "-X", "importtime", "-m", "tbsim", *arguments]
    log = subprocess.run(timed, cwd=tmp_path, capture_output=True, text=True, check=True).stderr
    loaded = {line.split("|")[-1].strip() for line in log.splitlines()}
    assert "click" in loaded
    assert not absent & loaded


def test_a_new_run_removes_its_stale_files_and_nobody_elses(command, write):
    write("notes", "o/notes.txt")
    write("my data", "o/c.csv")
    command("run", write(SHORT + "cases: [{name: a}, {name: b}]"), "--out", "o")
    write("edited", "o/b.csv")
    result = command("run", write(SHORT + "cases: [{name: c}]"), "--out", "o", "--no-plots")
    left = files("o")
    assert set(left) == {"notes.txt", "b.csv", "c.csv", "c.kept-1.csv", "summary.json"}
    assert (left["b.csv"], left["c.kept-1.csv"]) == (b"edited", b"my data")
    assert "kept as c.kept-1.csv" in result.stderr


def test_users_text_stays_text(command, write, tmp_path):
    names = ["../x", "CON", "=1+1", "a", "A", "_b", "$x^", "[red]<b>", "comparison", "é" * 300, "."]
    config = {
        "title": r"50$ or $\oops_<b>",
        "h": 0.5,
        "t_end": 1,
        "cases": [{"name": name} for name in names],
    }
    path = write(json.dumps(config))
    assert "[red]<b>" in command("run", path, "--out", "deep/o", "--format", "svg").stdout
    command("sweep", path, "--out", "deep/o", "--h", "0.5", "--latex", "--markdown", "--no-plots")
    assert listing(tmp_path) + listing("deep") == ["deep", "mine.yaml", "o"]
    summary = json.loads(Path("deep/o/summary.json").read_text())
    saved = [case["file"] for case in summary["cases"].values()]
    assert saved[:5] == ["_x.csv", "_CON.csv", "=1+1.csv", "a.csv", "A-2.csv"]
    assert all(table(Path("deep/o", name))[0]["S"] == "5000.0" for name in saved)
    assert table("deep/o/sweep.csv")[2]["case"] == "'=1+1"
    assert r"\$x\textasciicircum{}" in Path("deep/o/sweep.tex").read_text(encoding="utf-8")
    assert "_b -->" in Path("deep/o/compartments.svg").read_text(encoding="utf-8")
    assert (latex(r"\a_%"), markdown("a|<b>")) == (r"\textbackslash{}a\_\%", r"a\|&lt;b>")


def test_a_latex_table_sets_numbers_and_greek_as_mathematics():
    table = as_latex(Table("", ["case", "h", "n", "order"], [["α≤1", -5.8e-7, 12345, None]]))
    assert r"\begin{tabular}{lrrr}" in table
    assert r"$\alpha$$\le$1 & $-5.8 \times 10^{-7}$ & $12{,}345$ & -- \\" in table


def test_two_runs_into_one_folder_do_not_mix(write, tmp_path):
    configs = [write(f"{SHORT}cases: [{{name: {n}1}}, {{name: {n}2}}]", f"{n}.yaml") for n in "ab"]
    runs = [subprocess.Popen([*PROGRAM, "run", path, "--out", tmp_path / "o"]) for path in configs]
    assert [run.wait() for run in runs] == [0, 0]
    left = files(tmp_path / "o")
    assert set(left) == {*json.loads(left["summary.json"])["files"], "summary.json"}


@pytest.mark.parametrize(
    ("name", "config", "cold"),
    [
        ("run", FIG2, False),
        ("run", FIG2, True),
        ("ensemble", CONFIGS / "examples" / "uncertainty.yaml", False),
    ],
)
def test_ctrl_c_stops_compiled_work_and_the_compiler(command, tmp_path, name, config, cold):
    """The work would take many minutes. How soon it stops is measured in benchmarks/."""
    command(
        name,
        config,
        "--out",
        "o",
        "--no-plots",
        "--set",
        "t_end=1",
        "--set",
        "h=2e-4",
        "--set",
        "ensemble={samples: 4, vary: {d: {low: 1, high: 2}}}",
    )
    before = files("o")
    environment = os.environ | ({"NUMBA_CACHE_DIR": str(tmp_path / "cache")} if cold else {})
    arguments = [*PROGRAM, name, config, "--out", "o", *ENDLESS, "--set", "delay=0"]
    with subprocess.Popen(arguments, stderr=subprocess.PIPE, text=True, env=environment) as process:
        wait_for(Path("o", ".tbsim", name, "stage").exists)
        if cold:
            assert any("Compiling" in line for line in process.stderr)
        time.sleep(2)
        process.send_signal(signal.SIGINT)
        assert process.wait(60) == 130
        assert "Traceback" not in process.stderr.read()
    assert files("o") == before


def test_a_kill_while_writing_leaves_the_earlier_results(command, write):
    path = write(SHORT)
    command("run", path, "--out", "o", "--no-plots")
    before = files("o")
    with subprocess.Popen([*PROGRAM, "run", path, "--out", "o", "--set", "h=1e-6"]) as process:
        wait_for(lambda: any(part.stat().st_size > 1e5 for part in Path("o").rglob("*.part")))
        process.kill()
    assert files("o") == before
    command("run", path, "--out", "o", "--no-plots")
    assert not list(Path("o").rglob("*.part"))


@pytest.mark.parametrize("limit", ["RLIMIT_FSIZE", "RLIMIT_AS"])
def test_a_full_disk_or_a_memory_cap_leaves_the_earlier_results(command, write, limit):
    resource = pytest.importorskip("resource")
    path = write(SHORT)
    command("run", path, "--out", "o", "--no-plots")
    before, disk = files("o"), limit == "RLIMIT_FSIZE"
    size = 20_000 if disk else 4 * 2**30
    result = subprocess.run(
        [*PROGRAM, "run", path, "--out", "o", "--set", "h=0.001" if disk else "h=1e-9"],
        preexec_fn=lambda: resource.setrlimit(getattr(resource, limit), (size, size)),
        capture_output=True,
        text=True,
    )
    assert result.returncode == (1 if disk else 2)
    assert ("could not be written" if disk else "limit") in result.stderr
    assert files("o") == before


def test_init_copies_the_configs_and_keeps_the_users(command, write):
    write("mine", "new/configs/fig2.yaml")
    done = json.loads(command("init", "new", "--json").stdout)
    assert Path("new/configs/fig2.yaml").read_text() == "mine"
    assert len(done["written"]) + 1 == sum(path.is_file() for path in CONFIGS.rglob("*"))
    assert command("check", "new/configs/delay/fig12.yaml").stdout.endswith(": ok\n")
    assert (
        json.loads(command("check", "new/configs/fig2.yaml", "--json", status=2).stdout)["ok"]
        is False
    )


@pytest.mark.skipif(not Path("/dev/stdin").exists(), reason="Needs /dev/stdin.")
def test_a_config_can_come_through_a_pipe(tmp_path):
    arguments = [sys.executable, "-m", "tbsim", "r0", "/dev/stdin", "--json", "--no-plots"]
    printed = subprocess.check_output(arguments, input=b"model: sir\n", cwd=tmp_path)
    assert json.loads(printed)["r0"] == pytest.approx(3 / 1.02)
