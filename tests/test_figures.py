"""What the figures draw: the data in them, that it can be seen, and their words."""

import re
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_rgb
from matplotlib.image import imread
from matplotlib.text import Text

import tbsim
from tests.helpers import CONFIGS, refusal

SIR = {"model": "sir", "t_end": 10}
ORDERS = SIR | {"derivative": {"alpha": [1, 0.8]}}
SATURATING = tbsim.load(CONFIGS / "examples/saturating.yaml", {"cases": []})


def plain(text):
    return re.sub(r"\$_\{\\mathregular\{(.*?)\}\}\$", r"_\1", text)


def words(figure):
    return {plain(text.get_text()) for text in figure.findobj(Text)}


def pixels(figure):
    (canvas := FigureCanvasAgg(figure)).draw()
    return np.asarray(canvas.buffer_rgba())[::-1, :, :3] / 255


def assert_drawn(axes, x, y):
    """A line has these values, and the picture has its colour where it should pass."""
    lines = [
        line
        for line in axes.lines
        if np.shape(line.get_xydata()) == (len(x), 2)
        and np.allclose(line.get_xydata().T, [x, y], equal_nan=True)
    ]
    assert lines
    image, points = pixels(axes.figure), axes.transData.transform(np.column_stack([x, y]))
    points = points[np.isfinite(points).all(axis=1)]
    assert all(axes.bbox.padded(1).contains(*point) for point in points)
    hits = [
        np.abs(image[r - 5 : r + 6, c - 5 : c + 6] - to_rgb(lines[-1].get_color())).sum(-1).min()
        < 0.3
        for c, r in points.round().astype(int)
    ]
    assert np.mean(hits) > 0.6


def test_a_hidden_line_fails_that_check():
    run = tbsim.simulate(SIR)["run"]
    (axes,) = run.plot("I").axes
    assert_drawn(axes, run.t, run["I"])
    axes.lines[0].set_visible(False)
    with pytest.raises(AssertionError):
        assert_drawn(axes, run.t, run["I"])


def test_each_kind_of_plot_draws_each_case():
    plots = ["panels", "together", "lag"] + [
        {"type": t, "pairs": ["S", "I"]} for t in ("pairs", "phase")
    ]
    runs = tbsim.simulate(ORDERS | {"plots": plots})
    figures = runs.figures()
    for run in runs.values():
        for index, name in enumerate("SIR"):
            assert_drawn(figures["panels"].axes[index], run.t, run[name])
            assert_drawn(figures["together"].axes[0], run.t, run[name])
        assert_drawn(figures["pairs"].axes[0], run.t, run["I"])
        assert_drawn(figures["phase"].axes[0], run["S"], run["I"])
    assert all({"α = 1", "α = 0.8"} <= words(figure) for figure in figures.values())
    assert not any(figure.get_suptitle() for figure in figures.values())


def test_a_lag_plot_has_the_earlier_value():
    runs = tbsim.simulate({"t_end": 2, "delay": 0.5, "plots": {"type": "lag", "show": "Im"}})
    run = runs["run"]
    assert_drawn(runs.plot().axes[0], run["Im"], run(np.maximum(run.t - 0.5, 0), "Im"))


def test_the_config_gives_labels_limits_size_resolution_and_letters(command, write):
    text = """
    model: sir
    t_end: 10
    plots: {show: [S, I], title: Mine, ylabel: [S_h, Ill], ylim: [0, null], xlim: [[0, 5], [1, 2]]}
    figures: {all: {letters: true, dpi: 50, xlabel: Years}, panels: {size: [8, 3], dpi: 100}}
    """
    figure = tbsim.simulate(path := write(text)).plot()
    assert {"Mine", "S_h", "Ill", "Years", "(a) Susceptible"} <= words(figure)
    assert [axes.get_xlim() for axes in figure.axes] == [(0, 5), (1, 2)]
    assert [axes.get_ylim()[0] for axes in figure.axes] == [0, 0]
    command("run", path, "--out", "o")
    image = imread("o/panels.png")
    assert image.shape[:2] == (300, 800)
    assert (np.abs(image[..., :3] - to_rgb("#0072B2")).sum(-1) < 0.1).sum() > 300
    assert "bifurcation" in refusal(SIR | {"figures": {"bifurcaton": {}}})


def test_no_title_comes_from_a_files_name(command, write):
    path = write("model: sir\nt_end: 5\nh: 0.1\nparameters: {beta: [2, 3]}", "zebra.yaml")
    for name in ("run", "sweep", "r0", "stability", "model"):
        command(name, path, "--format", "svg", "--out", "o")
    assert len(files := list(Path("o").glob("*.svg"))) == 8
    assert not any("zebra" in file.read_text(encoding="utf-8") for file in files)


def test_elasticities_and_the_contour():
    results = tbsim.r0("tb", contour={"beta": None, "t2": None})
    found, figures = results["run"], results.figures()
    assert {"β_x", "λ_m", "t_2s"} <= words(figures["elasticities"])
    bars = figures["elasticities"].axes[0].collections[0].get_paths()
    expected = [value for value in found["strain_elasticities"]["s"].values() if value]
    assert sorted(bar.vertices[1, 0] for bar in bars) == pytest.approx(sorted(expected))
    axes = figures["contour"].axes[0]
    assert sorted(axes.lines[-1].get_xydata().tolist()) == [[14, 0.034], [14, 0.88]]
    beta, t2 = axes.collections[1].get_paths()[0].vertices[40]
    assert tbsim.r0({"parameters": {"beta": beta, "t2": t2}})["run"]["r0"] == pytest.approx(1, 1e-3)


@pytest.mark.parametrize("axis", ["setting", "r0"])
def test_a_bifurcation_diagram_marks_r0_of_1(axis):
    results = tbsim.stability(SATURATING, vary="c", span=(0.2, 8), axis=axis)
    (axes,), endemic = results.plot().axes, results["run"]["bifurcation"]["branches"][1]
    x = endemic["values"] if axis == "setting" else 1.5 / (endemic["values"] + 0.365)
    assert_drawn(axes, x, np.where(endemic["stable"], endemic["states"][:, 2], np.nan))
    (mark,) = (line for line in axes.lines if line.get_label() == "R₀ = 1")
    assert mark.get_xdata()[0] == pytest.approx(1.135 if axis == "setting" else 1)
    values = np.array(results["run"]["equilibria"][0]["eigenvalues"])
    assert_drawn(results.plot("eigenvalues").axes[0], *values.T)


def test_r0_is_no_axis_where_it_turns_back():
    config = {"model": "sir", "parameters": {"beta": "3*gamma*(3 - gamma)", "mu": 1}}
    found = tbsim.stability(config, vary="gamma", span=(0.1, 2.9), axis="r0")["run"]
    assert found["bifurcation"]["axis"] == "setting" and "against gamma" in found["warnings"][0]
    assert found["bifurcation"]["r0"]["is_one_at"] == pytest.approx(sorted(np.roots([3, -8, 1])))


def test_every_arrow_has_its_rate():
    found = words(tbsim.describe("tb").plot())
    assert {"b", "d + δ_x", "λ_s β_s I_s/N", "(1 - P_3) t_2m", "σ_x (1 - λ_x) β_x I_x/N"} <= found
    assert any("resistant_care" in text for text in words(tbsim.describe("tb-country").plot()))


def test_an_ensembles_figures():
    vary = {"derivative.alpha": {"low": 0.7, "high": 1}, "beta": {"low": 2, "high": 4}}
    results = tbsim.ensemble(SIR | {"ensemble": {"vary": vary, "samples": 64, "outputs": "I"}})
    found, figures = results["run"], results.figures()
    assert_drawn(figures["bands"].axes[0], found["t"], found["bands"]["I"]["median"])
    band = figures["bands"].axes[0].collections[0].get_paths()[0].vertices[:, 1]
    assert band.max() == found["bands"]["I"]["high"].max()
    bars = [bar.get_width() for bar in figures["prcc"].axes[1].patches]
    assert bars == [own["prcc"] for own in found["prcc"]["I"].values()]
    over_time = found["prcc_over_time"]["outputs"]["I"]["beta"]
    assert_drawn(figures["prcc-over-time"].axes[0], found["t"], [np.nan, *over_time[1:]])
    assert all({"α", "β"} <= words(figures[name]) for name in ("prcc", "prcc-over-time"))
    grid = tbsim.ensemble(SIR | {"ensemble": {"grid": {"beta": [2, 3, 5]}}})
    assert_drawn(grid.plot().axes[0], [2, 3, 5], np.array([2, 3, 5]) / 1.02)


def test_the_figures_of_a_sweep_a_control_and_a_fit():
    rows = tbsim.sweep(SIR | {"h": 0.02})
    assert_drawn(rows.plot().axes[0], [r["h"] for r in rows], [r["error"] for r in rows])
    section = {"controls": {"gamma": {"low": 1, "high": 3}}, "cost": "I + 50*(gamma - 1)^2"}
    results = tbsim.control(SIR | {"control": section})
    gamma, run = results["run"]["controlled_config"]["parameters"]["gamma"], results["run"]["with"]
    assert_drawn(results.plot().axes[0], gamma["times"], gamma["values"])
    assert_drawn(results.plot("controlled-compartments").axes[1], run.t, run["I"])
    section = {"estimate": {"beta": {"low": 0.2, "high": 5}}, "compare_orders": False, "draws": 0}
    config = {"model": "sir", "time_unit": "week", "initial": {"S": 9990}, "fit": section}
    found = tbsim.fit(config, CONFIGS / "examples/outbreak.csv")
    rows, (axes,) = found.to_frame("rows"), found.plot().axes
    assert_drawn(axes, rows.year, rows.observed)
    assert_drawn(axes, rows.year, rows.fitted)


def test_the_order_is_told_from_a_parameter_alpha(command, write):
    model = {"extends": "sir", "parameters": {"alpha": 1, "beta": "3*alpha"}}
    vary = {"derivative.alpha": {"low": 0.7, "high": 1}, "alpha": {"low": 1, "high": 2}}
    config = SIR | {"model": model, "ensemble": {"vary": vary, "samples": 32, "outputs": "I"}}
    figures = tbsim.ensemble(config).figures()
    assert all({"order", "α"} <= words(figures[name]) for name in ("prcc", "prcc-over-time"))
    lists = ORDERS | {"model": model, "parameters": {"alpha": [1, 0.8]}}
    assert "order = 1, α = 0.8" in words(tbsim.simulate(lists).plot())
    said = command("run", write(str(SIR | {"model": model})), "--vary", "alpha=1,2", "--no-plots")
    assert "--vary derivative.alpha" in said.stderr


def test_named_columns_of_all_cases():
    runs = tbsim.simulate(SIR | {"derivative": {"alpha": np.arange(0.7, 1.01, 0.1).clip(0, 1)}})
    assert list(runs) == ["alpha-0.7", "alpha-0.8", "alpha-0.9", "alpha-1"]
    for figure in (runs.plot("I"), runs.plot(["I", "S"]), runs.plot(show="I")):
        assert_drawn(figure.axes[0], runs["alpha-1"].t, runs["alpha-1"]["I"])
    with pytest.raises(KeyError, match="alpha-1"):
        runs["run"]


def test_panels_that_are_too_small_are_pointed_out(caplog):
    tbsim.simulate({"t_end": 1}).plot("compartments", size=(3.4, 2.8))
    assert "too small to read" in caplog.text


def test_a_long_chain_is_folded_to_fit_a_page():
    names = "ABCDEFGH"
    flows = {a + b: {"from": a, "to": b, "rate": 1} for a, b in pairwise(names)}
    figure = tbsim.describe({"compartments": dict.fromkeys(names, 1), "flows": flows}).plot()
    assert figure.get_figwidth() < 12
    assert len({text.get_position() for text in figure.axes[0].texts[:8]}) == 8
