import ast
import importlib
import os
import subprocess
import sys
import tomllib
from pathlib import Path

import numba
import pytest
from packaging.requirements import Requirement

from tbsim.solvers.kernels import cache
from tests.helpers import ROOT

SMALL_KERNEL = """
import logging

from tbsim.solvers.kernels.jit import kernel

logging.basicConfig()
logging.getLogger("tbsim").setLevel("INFO")


@kernel
def shifted(x):
    return x + 1234567


print(shifted(1), shifted(0.5))
"""
CONSTANT = (1234567).to_bytes(4, "little")
DAMAGE = {
    "truncated index": ("nbi", lambda data: data[: len(data) // 2]),
    "garbage index": ("nbi", lambda data: b"garbage"),
    "empty code": ("nbc", lambda data: b""),
    "truncated code": ("nbc", lambda data: data[: len(data) // 2]),
    "code that still loads": ("nbc", lambda data: data.replace(CONSTANT, b"\x07\0\0\0")),
}


@pytest.fixture
def run_kernel(write, tmp_path):
    script = write(SMALL_KERNEL, "small.py")

    def run():
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        done = subprocess.run(
            [sys.executable, script], env=environment, capture_output=True, text=True, check=True
        )
        assert done.stdout == "1234568 1234567.5\n"
        assert "Traceback" not in done.stderr
        return done.stderr

    return run


@pytest.mark.parametrize(("suffix", "damage"), DAMAGE.values(), ids=DAMAGE)
def test_a_damaged_cache_is_repaired(run_kernel, tmp_path, suffix, damage):
    run_kernel()
    for path in tmp_path.rglob(f"*.{suffix}"):
        path.write_bytes(damage(path.read_bytes()))
    notes = run_kernel()
    assert "is damaged" in notes
    assert "Compiling" in notes
    assert run_kernel() == ""


def test_a_cache_that_cannot_be_written_does_not_stop_the_run(run_kernel, tmp_path):
    run_kernel()
    for path in list(tmp_path.rglob("*.nbc")):
        path.unlink()
        path.mkdir()
    assert "Compiling" in run_kernel()


def used_names(node):
    """The names and `module.name`s that a definition's value depends on; annotations do not."""
    if isinstance(node, ast.Attribute) and isinstance(node.value, ast.Name):
        yield node.value.id, node.attr
    elif isinstance(node, ast.Name):
        yield node.id, None
    for field, value in ast.iter_fields(node):
        for child in value if isinstance(value, list) else [value]:
            if isinstance(child, ast.AST) and field not in ("annotation", "returns"):
                yield from used_names(child)


def defines(statement, name):
    if isinstance(statement, ast.FunctionDef | ast.ClassDef):
        return statement.name == name
    return any(
        isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store) and node.id == name
        for node in ast.walk(statement)
    )


def follow(module, name, attribute, seen, files):
    """Add the file that defines a global name, and those of all that the definition uses."""
    if (module, name, attribute) in seen or not module.startswith("tbsim"):
        return
    seen.add((module, name, attribute))
    loaded = importlib.import_module(module)
    if isinstance(value := getattr(loaded, name, None), type(sys)):
        if attribute:
            follow(value.__name__, attribute, None, seen, files)
        return
    for statement in ast.parse(Path(loaded.__file__).read_text(encoding="utf-8")).body:
        if isinstance(statement, ast.ImportFrom):
            for alias in statement.names:
                if (alias.asname or alias.name) == name:
                    follow(statement.module, alias.name, None, seen, files)
        elif defines(statement, name):
            files.add(Path(loaded.__file__))
            for used in set(used_names(statement)):
                follow(module, *used, seen, files)


def test_the_key_covers_every_source_that_the_kernels_freeze():
    seen, files = set(), set()
    package = Path(cache.__file__).parents[2]
    for path in package.rglob("*.py"):
        module = ".".join(path.relative_to(package.parent).with_suffix("").parts)
        for node in ast.parse(path.read_text(encoding="utf-8")).body:
            if "kernel" in map(ast.unparse, getattr(node, "decorator_list", ())):
                follow(module, node.name, None, seen, files)
    assert {"radau.py", "operations.py"} <= {path.name for path in files}
    assert files - set(cache.SOURCES) == set()


def test_numba_is_bounded_since_its_private_parts_are_used():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    (allowed,) = (
        r.specifier for r in map(Requirement, project["dependencies"]) if r.name == "numba"
    )
    assert numba.__version__ in allowed
    assert any(bound.operator == "<" for bound in allowed)
