import codecs
import json

import jsonschema
import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

import tbsim
from tests.helpers import CONFIGS, ROOT, refusal, solve

CLEAN = """\
title: Café
parameters:
  beta_s: 10
  t2s: "0.88 - 0.01*t"
derivative: {type: constant, alpha: 0.8}
scheme: nsfd
h: 0.05
t_end: 1
"""
RUNS = "h: 0.1\nt_end: 50\n"


def values(config, overrides=None):
    return tbsim.load(config, overrides).resolved()


@pytest.mark.parametrize(
    "saved",
    [
        codecs.BOM_UTF8 + CLEAN.encode(),
        *(CLEAN.encode(name) for name in ("utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(": ", ":\u00a0"),
        CLEAN.replace("nsfd", "NSFD").replace("constant", "Constant"),
        CLEAN.replace("0.05", "1/20").replace("10", "010").replace("0.8}", "8e-1}"),
        CLEAN.replace("beta_s", "βₛ").replace("alpha", "α").replace(" - ", " − "),
        f"---\n{CLEAN}...\n",
        CLEAN.encode() + b"# a stray \xe9",
    ],
    ids=range(14),
)
def test_a_file_as_people_save_it_gives_the_same_result(write, saved):
    clean, other = tbsim.load(write(CLEAN, "clean.yaml")), tbsim.load(write(saved))
    assert other.title == "Café"
    assert tbsim.simulate(other)["run"].y.tolist() == tbsim.simulate(clean)["run"].y.tolist()


@pytest.mark.parametrize(
    ("line", "cause", "remedy"),
    [
        ("t_edn: 5", 'unknown key "t_edn"', '"t_end"'),
        ("derivative: {typ: integer}", 'unknown key "typ"', '"type"'),
        ("parameters: {betta_s: 1}", 'no parameter "betta_s"', '"beta_s"'),
        ("initial: {IS: 1}", 'no compartment "IS"', '"Is"'),
        ("parameters: {alpha: 0.8}", 'no parameter "alpha"', "derivative.alpha"),
        ("tau: 1", "unknown key", '"delay"'),
        ("beta: 1", "unknown key", "under `parameters`"),
        ("derivative: 0.8", "under the key `alpha`", "{alpha: 0.8}"),
        ("parameters: {beta_m: 0.8*beta}", "unknown name", "beta_s, beta_m"),
        ("ensemble: {vary: {P1: {low: 80, high: 95}}}", "no sample can run", "`low` and `high`"),
        ("ensemble: {vary: {P1: [0, 1]}}", "written as a list", "low: 8"),
        ("model: {extends: tb, compartments: {Lx: null}}", "still uses it", "failure_Im"),
        ("scheme: nfsd", "not one of the choices", '"nsfd"'),
        ("parameters: {d: -1}", "parameters.d is -1, and a rate cannot be negative", "range"),
        ("parameters: {t2s: 1 - 0.1*t}", "falls below 0 at t = 10", "Shorten t_end"),
        ("parameters: {P1: 1.2}", "must lie in [0, 1]", "range"),
        ("parameters: {d: sqrt(3 - t)}", "undefined at t = 3", "Shorten t_end"),
        ("parameters: {d: 0.1*S}", "cannot depend on the state", "definitions"),
        ("parameters: {d: b, b: d}", "cycle", "Give one of them"),
        ("parameters: {d: {times: [1, 0], values: [1, 2]}}", "do not increase", "increasing order"),
        ("parameters: {d: {times: [0, 1], values: [0,5, 2]}}", "2 times and 3 values", "point"),
        ("parameters: {d: year}", "calendar years", "start_year"),
        ("parameters: {d: }", "value is missing", "Write a number"),
        ("parameters: {d: 0,5}", "has a comma", "point"),
        ("parameters: {d: no}", "not a number", "Write a number"),
        ("parameters: {d: 2t}", "no operator", "2*t"),
        ("parameters: {d: 1, d: 2}", "given twice", "Keep one"),
        ("h: 0.2", "given twice, first on line 1", "Keep one"),
        ("delay: 1:30", "has a colon", "1/30"),
        ("delay: .nan", "not a number", "Write a number"),
        ("delay: -1", "must be at least 0", "Give a value"),
        ("history: {Im: -1}", "cannot be negative", "range"),
        (
            'derivative: {type: variable, alpha: "0.95 - 0.05*t"}',
            "alpha is 0 at t = 19,",
            "(now 50)",
        ),
        ("derivative: {alpha: 0.9 + 0.01*t}", "rises above 1 at t = 10", "Shorten t_end"),
        ("derivative: {alpha: abs(t - 7.77)/50}", "is 0 at t = 7.77", "Shorten t_end"),
        ("derivative: {type: constant, alpha: 1.2}", "must stay in (0, 1]", "range"),
        ("derivative: {type: constant, alpha: 1 - t/99}", "varies in time", "variable"),
        ("derivative: {type: integer, alpha: 0.5}", "takes no `alpha`", "constant"),
        ("derivative: {q: alpha - 0.5}", "never negative", "max(0"),
        ("derivative: {q: alpha - 0.01, nodes: 2}", "never negative", "max(0"),
        ("derivative: {q: 0}", "zero everywhere", "positive"),
        ("derivative: {q: 1/alpha}", "does not converge", "nodes"),
        ("derivative: {q: delta(alpha - 2)}", "outside (0, 1]", "sum"),
        ("cases: [{scaling: all, derivative: {q: 1}}]", "is distributed", "none"),
        (
            "cases: [{scheme: adaptive, derivative: {q: 1, definition: grunwald-letnikov}}]",
            "cannot use",
            "caputo",
        ),
        ("cases: [{name: a}, {name: a}]", "two cases", "own `name`"),
        ("cases: [{h: 1e-13}]", "limit is 2,000,000,000", "larger h"),
        ("cases: [{h: 1e-7}]", "limit of 200,000,000 values", "output_step"),
        ("cases: [{start_year: 2000, t_end: 2030}]", "looks like a calendar year", "end_year"),
        ("cases: [" + "{}, " * 201 + "]", "limit of 200", "Remove"),
        ("plots: [{show: [Iz]}]", 'no compartment or output "Iz"', "Choose"),
        ("model: tbb", "neither a built-in model", '"tb"'),
        ("title: !!python/object/apply:os.getcwd []", "tag", "Remove"),
        ("title: " + "[" * 5000, "nesting", "brackets"),
        ("title: a: b", "not valid YAML", "quotes"),
        ("title: \x07", "character", "Retype"),
        ("\tdelay: 1", "not valid YAML", "tabs"),
    ],
    ids=lambda value: value[:30],
)
def test_a_fault_has_its_file_line_cause_and_remedy(write, line, cause, remedy):
    path = write(f"{RUNS}{line}\n")
    first, second = refusal(path).split("\n")[:2]
    assert first.startswith(f"{path}:3: ")
    assert cause in first
    assert remedy in second


def test_nested_aliases_are_refused(write):
    lines = ["a0: &a0 [1, 1, 1, 1, 1, 1, 1, 1, 1]"]
    lines += [f"a{n}: &a{n} [{', '.join([f'*a{n - 1}'] * 9)}]" for n in range(1, 12)]
    assert "YAML aliases" in refusal(write("\n".join(lines)))
    assert "no anchor &a" in refusal(write("a: &a [*a]"))


def test_files_that_are_no_configs(write, tmp_path):
    assert "larger than the limit" in refusal(write("#" * 1_000_001))
    assert "is empty" in refusal(write("# nothing\n"))
    assert "not a text file" in refusal(write(b"PK\x03\x04\x00\x00" + bytes(range(1, 256))))
    assert "second YAML document" in refusal(write("h: 1\n---\nh: 2\n"))
    assert 'Did you mean "mine.yaml"' in refusal(tmp_path / "mime.yaml")
    assert "cannot be read" in refusal(tmp_path)


def test_check_reports_all_faults_at_once(write):
    text = "t_end: 5\nh: 0,1\nshceme: sfd\ndelay: no\ndelay: 1\n"
    text += "parameters:\n  d: -1\n  P1: 2\n  zz: 1\n"
    assert [fault["line"] for fault in tbsim.check(write(text))] == [2, 3, 4, 5, 7, 8, 9]


def test_cases_merge_parameters_and_replace_the_rest():
    config = {
        "parameters": {"beta_s": 1, "beta": 2, "d": 0.1},
        "history": {"Im": 1},
        "derivative": {"alpha": 0.5, "definition": "grunwald-letnikov"},
        "cases": [{}, {"parameters": {"beta": 3}, "history": {"Ix": 2}, "derivative": {"q": 1}}],
    }
    first, second = values(config)["cases"]
    assert [first["parameters"][name] for name in ("beta_s", "beta_m")] == [1, 2]
    assert [second["parameters"][name] for name in ("beta_s", "beta_m", "d")] == [3, 3, 0.1]
    assert second["history"] == {"Ix": 2}
    assert second["derivative"] == {"type": "distributed", "q": 1, "definition": "caputo"}


def test_overrides_win_over_the_cases():
    cases = [
        {"h": 1, "parameters": {"beta_s": 1}, "derivative": {"type": "integer"}},
        {"derivative": {"q": 1}},
    ]
    overrides = {"h": 0.5, "parameters.beta": 7, "derivative.alpha": 0.6}
    for case in values({"cases": cases}, overrides)["cases"]:
        assert (case["h"], case["parameters"]["beta_s"]) == (0.5, 7)
        assert case["derivative"] == {"type": "constant", "alpha": 0.6, "definition": "caputo"}
    assert refusal({}, {"parameters.d": -1}).startswith("`overrides={'parameters.d'")


def test_a_formula_cut_by_yaml_at_its_comma_is_joined(write):
    path = write("derivative: {alpha: min(1, 0.5 + t, 0.9), type: variable}")
    assert values(path)["derivative"]["alpha"] == "min(1,0.5 + t,0.9)"


def test_calendar_years_are_times_from_the_start():
    dated = {"t2m": {"years": [2000, 2001.1], "values": [0, 5]}, "t2x": "year - 2000"}
    timed = {"t2m": {"times": [0, 1.1], "values": [0, 5]}, "t2x": "t"}
    one = solve(parameters=dated, start_year=2000, end_year=2003, h=0.1)
    assert one.y == pytest.approx(solve(parameters=timed, t_end=3, h=0.1).y, rel=1e-11)
    assert one["year"][[0, 11, -1]].tolist() == [2000, 2001.1, 2003]


@pytest.mark.parametrize(
    "path", sorted(CONFIGS.rglob("*.yaml")), ids=lambda p: f"{p.parent.name}/{p.stem}"
)
def test_bundled_configs_pass_the_schema_and_survive_being_resolved(path, caplog):
    assert (tbsim.check(path), caplog.text) == ([], "")
    jsonschema.validate(yaml.safe_load(path.read_text(encoding="utf-8")), tbsim.schema())
    resolved = json.loads(json.dumps(values(path)))
    assert values(resolved) == resolved


def test_the_schema_catches_a_wrong_key_and_takes_the_built_in_models():
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate({"t_edn": 1}, tbsim.schema())
    for path in (ROOT / "tbsim" / "model" / "builtin").glob("*.yaml"):
        jsonschema.validate(yaml.safe_load(path.read_text()), tbsim.schema("model"))


KEYS = """model parameters initial derivative cases plots sweep ensemble fit h t_end alpha q type d
S name extends compartments flows outputs families from to rate value times values vary low high
atoms"""
LEAVES = [
    None,
    True,
    -1,
    0,
    0.5,
    1e308,
    10**400,
    float("nan"),
    "",
    "t",
    "S",
    "tb",
    "1/0",
    "sir",
    "\0",
]
trees = st.recursive(
    st.sampled_from(LEAVES),
    lambda inner: (
        st.lists(inner, max_size=2)
        | st.dictionaries(st.sampled_from(KEYS.split()), inner, max_size=3)
    ),
    max_leaves=8,
)


@settings(max_examples=600)
@given(st.dictionaries(st.sampled_from(KEYS.split()), trees, max_size=3))
def test_any_mapping_is_taken_or_refused(config):
    for source in (config, {"model": config}, {"model": {"extends": "sir"} | config}):
        assert all(fault["cause"] and fault["remedy"] for fault in tbsim.check(source))


@settings(max_examples=400)
@given(
    st.sampled_from(
        ["configs/examples/egypt.yaml", "configs/fig2.yaml", "tbsim/model/builtin/sir.yaml"]
    ),
    st.randoms(),
)
def test_any_damaged_file_is_taken_or_refused(tmp_path_factory, name, random):
    data = bytearray((ROOT / name).read_bytes())
    for _ in range(random.randint(1, 4)):
        at = random.randrange(len(data))
        data[at : at + random.randint(0, 6)] = bytes(
            random.choices(b"{}[]:,-&*!\n \t\"'#019e\xff", k=random.randint(0, 2))
        )
    path = tmp_path_factory.getbasetemp() / "damaged.yaml"
    path.write_bytes(data)
    assert all(fault["cause"] and fault["remedy"] for fault in tbsim.check(path))


@pytest.mark.parametrize(
    ("line", "warning"),
    [
        (
            "model: {extends: tb, parameters: {t2_m: 5}}",
            'nothing uses parameters.t2_m.\n  Did you mean "t2m"',
        ),
        (
            "model: {extends: tb, compartments: {s: 9}}",
            'nothing uses compartments.s.\n  Did you mean "S"',
        ),
        ("parameters: {t2s: 1 + step(t - 2030)}", "t counts the years from the start"),
        (
            "parameters: {t2s: {times: [2025, 2030], values: [1, 2]}}",
            "t counts the years from the start",
        ),
        (
            "cases: [{delay: 1, model: {extends: sir, flows: {recovery: {delayed: no}}}}]",
            "the model does not use it",
        ),
        ("history: {Im: 1}", "no effect without a delay"),
        ("cases: [{h: 99}]", "one step to t = 99"),
        (
            "cases: [{}, {parameters: {t2s: 9}}]\nensemble: {vary: {t2: {low: 1, high: 2}}}",
            "samples ignore the value",
        ),
    ],
)
def test_what_is_likely_a_slip_gets_a_warning(write, caplog, line, warning):
    tbsim.load(path := write(f"{RUNS}{line}\n"))
    assert f"Warning: {path}:3: " in caplog.text
    assert warning in caplog.text


def test_an_override_reaches_a_dotted_setting_and_a_model_in_the_working_folder(command, write):
    example = CONFIGS / "examples" / "uncertainty.yaml"
    changed = values(example, {"ensemble.vary.derivative.alpha.low": 0.8})
    assert changed["ensemble"]["vary"]["derivative.alpha"]["low"] == 0.8
    model = write("extends: tb\nparameters: {beta: 7}")
    assert "R0 = 9.32576" in command("r0", example, "--set", "model=mine.yaml", "--no-plots").stdout
    assert "R0 = 9.32576" in command("r0", model, "--no-plots").stdout
    assert "this is a model" in command("run", model, status=2).stderr


def test_check_knows_what_a_command_would_refuse():
    assert "t_end is missing" in tbsim.check({"h": 0.1})[0]["cause"]
    assert "limit" in tbsim.check({"t_end": 1, "sweep": {"h": [1e-13]}})[0]["cause"]
    assert tbsim.check({"parameters": {"beta": 1}}) == []


def test_set_reaches_into_a_table_that_the_cases_share():
    config = {
        "parameters": {"t2m": {"times": [0, 5], "values": [0, 1]}},
        "cases": [{"name": "a", "parameters": {"beta": 3}}],
    }
    (case,) = tbsim.load(config, {"parameters.t2m.values.1": 2}).resolved()["cases"]
    assert case["parameters"]["t2m"]["values"] == [0, 2]


def test_set_refuses_a_key_inside_a_plain_item():
    with pytest.raises(tbsim.InputError, match="has no keys to set"):
        tbsim.load({"plots": ["panels"]}, {"plots.0.log": True})


def test_check_agrees_with_the_studies():
    fit = {"estimate": {"P1": {"low": 0, "high": 1}}}
    assert tbsim.check({"h": 0.1, "fit": fit}) == []
    (fault,) = tbsim.check({"h": 0.1, "fit": fit}, {"fit.estimate.P1.high": 2})
    assert "P1 is 2 at this bound" in fault["cause"]
    study = {"vary": {"beta": {"low": 1, "high": 2}}, "samples": 10**6, "sobol_indices": True}
    (fault,) = tbsim.check({"h": 0.1, "t_end": 1, "ensemble": study})
    assert "3,000,000 runs" in fault["cause"]
