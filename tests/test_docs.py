import ast
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

import tbsim
from tbsim import limits
from tests.helpers import CONFIGS, PUBLISHERS, ROOT

PAGES = sorted((ROOT / "docs").glob("*.md"))


def text_of(name):
    return (ROOT / "docs" / name).read_text(encoding="utf-8")


def blocks(page):
    return re.findall(r"```(yaml|sh|python)\n(.*?)```", page.read_text(encoding="utf-8"), re.S)


@pytest.mark.parametrize(
    "page", [p for p in PAGES if p.stem != "benchmarks" and blocks(p)], ids=lambda p: p.stem
)
def test_a_pages_examples_run(page, command, write):
    command("init")
    for language, text in blocks(page):
        if language == "yaml":
            assert tbsim.check(write(text, text.split("\n")[0].removeprefix("# "))) == []
        elif language == "python":
            subprocess.run([sys.executable, write(text, "example.py")], check=True)
        else:
            for name in re.findall(r"TB_burden\S+", text):
                if not (PUBLISHERS / name).exists():
                    pytest.skip("The rest of the page needs WHO's file.")
                Path(name).symlink_to(PUBLISHERS / name)
            for program, *arguments in map(shlex.split, text.splitlines()):
                assert program == "tbsim"
                command(*arguments)


@pytest.mark.parametrize("page", [ROOT / "README.md", *PAGES], ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(
        r"\]\((?!http)([^)#]+)#?([^)]*)\)", page.read_text(encoding="utf-8")
    ):
        assert (page.parent / target).exists()
        assert not anchor or f"## {anchor.replace('-', ' ')}\n" in text_of(target).lower()


def test_the_manual_has_every_key_name_and_limit():
    manual = "".join(text_of(page.name) for page in PAGES)
    for schema in (tbsim.schema("config"), tbsim.schema("model")):
        for section in (schema, *schema["$defs"].values()):
            for key in section.get("anyOf", [section])[0]["properties"]:
                assert re.search(rf"`{key}\b|\b{key}:", manual), key
    assert all(f"`{name}" in text_of("python.md") for name in tbsim.__all__)
    assert all(
        f" {v:,}" in text_of("config.md") for name, v in vars(limits).items() if name.isupper()
    )
    assert yaml.safe_load((ROOT / "CITATION.cff").read_text())["version"] == tbsim.__version__


def test_imports_run_one_way():
    layers = re.findall(r"^\| `(\w+)` \|", text_of("architecture.md"), re.M)
    assert set(layers) == {path.parent.name for path in (ROOT / "tbsim").glob("*/__init__.py")}
    for index, layer in enumerate(layers):
        for path in (ROOT / "tbsim" / layer).rglob("*.py"):
            for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
                if isinstance(node, ast.ImportFrom) and node.module.startswith("tbsim."):
                    assert node.module.split(".")[1] not in layers[index + 1 :], path


def test_the_guide_to_your_own_paper_quotes_the_right_numbers():
    page = ROOT / "docs" / "your-paper.md"
    found = tbsim.r0(tbsim.load({"model": yaml.safe_load(blocks(page)[0][1])}))["run"]
    details = found["threshold_details"]["c"]
    for number in (found["r0"], details["value"], details["fold"]):
        assert f" {number:.3f}" in text_of(page.name)


@pytest.mark.parametrize("name", ["saturating", "latent-delay", "operators"])
def test_the_commands_in_an_examples_header_run(name, command):
    command("init")
    for line in re.findall(
        r"^#   tbsim (.*)", (CONFIGS / f"examples/{name}.yaml").read_text(), re.M
    ):
        assert "Warning: configs" not in command(*shlex.split(line), "--no-plots").stderr
