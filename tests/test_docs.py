"""The manual's examples run, and print what it shows.

To redraw its figures, run these tests with TBSIM_REDRAW=1.
"""

import ast
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

import tbsim
from tbsim import limits
from tests.helpers import CONFIGS, PUBLISHERS, ROOT

DOCS = ROOT / "docs"
PAGES = sorted(DOCS.rglob("*.md"))
NUMBER = r"-?\d[\d,]*(?:\.\d+)?(?:e[-+]\d+)?"


def text_of(page):
    return (DOCS / page).read_text(encoding="utf-8")


def blocks(page):
    return re.findall(r"```(yaml|sh|python|text)\n(.*?)```", text_of(page), re.S)


def named(page):
    return str(page.relative_to(ROOT))


def split(line):
    """A line's words with a mark for each number, and the numbers."""
    numbers = [float(text.replace(",", "")) for text in re.findall(NUMBER, line)]
    return " ".join(re.sub(NUMBER, "#", line).split()), numbers


def starts_like(line, shown):
    (words, numbers), (start, quoted) = split(line), split(shown)
    return words.startswith(start) and numbers[: len(quoted)] == pytest.approx(quoted, rel=0.02)


def run_lines(text, command):
    for name in re.findall(r"(?:TB|MDR)_\S+\.csv", text):
        if not (PUBLISHERS / name).exists():
            pytest.skip("The rest of the page needs WHO's files.")
        Path(name).symlink_to(PUBLISHERS / name)
    for program, *arguments in map(shlex.split, text.replace("\\\n", "").splitlines()):
        assert program == "tbsim"
        yield from command(*arguments).output.splitlines()


@pytest.mark.parametrize("page", [p for p in PAGES if p.parent != DOCS and blocks(p)], ids=named)
def test_a_pages_examples_run_and_print_what_it_shows(page, command, write):
    printed = command("init").output.splitlines()
    for language, text in blocks(page):
        if language == "yaml":
            assert tbsim.check(write(text, text.split("\n")[0].removeprefix("# "))) == []
        elif language == "python":
            subprocess.run([sys.executable, write(text, "example.py")], check=True)
        elif language == "sh":
            printed = list(run_lines(text, command))
        else:
            for shown in set(text.splitlines()) - {"..."}:
                assert any(starts_like(line, shown) for line in printed), "\n".join(
                    [shown, *printed]
                )
    for figure, source in re.findall(r'\]\((\S+\.png) "(\S+)"\)', text_of(page)):
        assert Path(source).exists()
        if os.environ.get("TBSIM_REDRAW"):
            shutil.copy(source, page.parent / figure)


@pytest.mark.parametrize("page", sorted(DOCS.glob("guides/*.md")), ids=named)
def test_a_guide_quotes_only_decimals_that_its_examples_show(page):
    shown = [abs(x) for _, text in blocks(page) for x in split(text)[1]]
    prose = re.sub(r"```.*?```|`.*?`|^    .*?$", "", text_of(page), flags=re.S | re.M)
    for whole, digits in re.findall(r"(\d+)\.(\d+)", prose):
        assert float(f"{whole}.{digits}") in [round(x, len(digits)) for x in shown]


@pytest.mark.parametrize("page", [ROOT / "README.md", *PAGES], ids=named)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)# ]*)#?([^) ]*)[^)]*\)", text_of(page)):
        path = page.parent / target if target else page
        assert path.exists()
        headings = [
            line.lower().replace(" ", "-")
            for line in re.findall("^## (.*)", text_of(path) if anchor else "", re.M)
        ]
        assert not anchor or anchor in headings


def test_the_reference_has_every_key_name_and_limit():
    manual = "".join(map(text_of, DOCS.glob("reference/*.md")))
    for schema in (tbsim.schema("config"), tbsim.schema("model")):
        for section in (schema, *schema["$defs"].values()):
            for key in section.get("anyOf", [section])[0]["properties"]:
                assert re.search(rf"`{key}\b|\b{key}:", manual), key
    assert all(f"`{name}" in text_of("reference/python.md") for name in tbsim.__all__)
    for value in (value for name, value in vars(limits).items() if name.isupper()):
        assert f" {value:,}" in text_of("reference/config.md")
    assert yaml.safe_load((ROOT / "CITATION.cff").read_text())["version"] == tbsim.__version__


def test_imports_run_one_way():
    layers = re.findall(r"^\| `(\w+)` \|", text_of("architecture.md"), re.M)
    assert set(layers) == {path.parent.name for path in (ROOT / "tbsim").glob("*/__init__.py")}
    for index, layer in enumerate(layers):
        for path in (ROOT / "tbsim" / layer).rglob("*.py"):
            for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
                if isinstance(node, ast.ImportFrom) and node.module.startswith("tbsim."):
                    assert node.module.split(".")[1] not in layers[index + 1 :], path


@pytest.mark.parametrize("name", ["saturating", "latent-delay", "operators"])
def test_the_commands_in_an_examples_header_run(name, command):
    command("init")
    for line in re.findall(
        r"^#   tbsim (.*)", (CONFIGS / f"examples/{name}.yaml").read_text(), re.M
    ):
        assert "Warning: configs" not in command(*shlex.split(line), "--no-plots").stderr
