"""The public surface and the order of imports."""

import ast
import json
import re
from pathlib import Path

from reference import ROOT
from surface import public_surface

PACKAGE = ROOT / "src" / "pilotbeam"


def test_the_public_surface_is_as_pinned():
    """Names may be added to the file. None may leave it: users' programs depend on them."""
    pinned = json.loads((Path(__file__).parent / "fixtures" / "surface.json").read_text())
    assert public_surface() == {name: words.split() for name, words in pinned.items()}


def test_every_module_is_private():
    assert [path.name for path in PACKAGE.iterdir() if not path.name.startswith("_")] == [
        "py.typed"
    ]


def test_each_package_imports_only_from_those_above_it():
    order = re.findall(
        r"^\| `(_\w+)` \|", (ROOT / "docs" / "layout.md").read_text("utf-8"), re.MULTILINE
    )
    assert set(order) == {path.parent.name for path in PACKAGE.glob("*/__init__.py")}
    primitives = {path.stem for path in PACKAGE.glob("_[a-z]*.py")}
    for path in PACKAGE.rglob("*.py"):
        layer = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        if layer.startswith("__") or layer == order[-1]:
            continue
        allowed = primitives | set(order[: order.index(layer) + 1] if layer in order else [])
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                for name in (f"{prefix}{alias.name}." for alias in node.names):
                    root, target = name.split(".")[:2]
                    assert root != "pilotbeam" or target in allowed, f"{path} imports {name}"
