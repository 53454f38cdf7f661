import ast
import importlib
import tomllib

import pytest
from clusters import ROOT

PARTS = ["models", "sweeps", "storage", "pipeline"]


def imported_by(part):
    for path in (ROOT / part).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                yield from (f"{getattr(node, 'module', '')}.{alias.name}".strip(".") for alias in node.names)


@pytest.mark.parametrize("part", PARTS)
def test_a_part_imports_only_those_before_it(part):
    used = {name.split(".")[1] for name in imported_by(part) if name.startswith("queuecube.")}
    assert used <= set(PARTS[: PARTS.index(part) + 1])


def test_models_know_nothing_of_dask_xarray_or_zarr():
    assert not {name.split(".")[0] for name in imported_by("models")} & {"dask", "distributed", "xarray", "zarr"}


def test_every_subpackage_is_shipped():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    found = [path.parent.relative_to(ROOT).parts for part in PARTS for path in (ROOT / part).rglob("__init__.py")]
    assert set(listed) == {".".join(("queuecube", *parts)) for parts in found}


@pytest.mark.parametrize("part", PARTS)
def test_every_public_name_exists_and_is_in_the_manual(part):
    module, manual = importlib.import_module(f"queuecube.{part}"), (ROOT / "docs/python.md").read_text(encoding="utf-8")
    for name in module.__all__:
        assert callable(getattr(module, name))
        assert f"`{name}" in manual
