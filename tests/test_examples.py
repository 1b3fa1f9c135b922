"""The examples show only what a user can do."""

import ast
from pathlib import Path

import pytest

import pullback

ROOT = Path(__file__).resolve().parents[1]
PACKAGES = {path.parent.name for path in ROOT.glob("*/__init__.py")} | {"benchmarks", "tests"}


@pytest.mark.parametrize("script", sorted(ROOT.glob("examples/*.py")), ids=lambda path: path.stem)
def test_an_example_uses_only_public_names(script):
    used = set()
    for node in ast.walk(ast.parse(script.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            used |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            used |= {f"{node.module}.{alias.name}" for alias in node.names}
        elif isinstance(node, ast.Attribute) and ast.unparse(node.value) == "pullback":
            used.add(ast.unparse(node))
    ours = {name for name in used if name.partition(".")[0] in PACKAGES}
    assert ours <= {"pullback", *(f"pullback.{name}" for name in pullback.__all__)}
