"""Fingerprints of source code, so that nothing computed by other code passes for current."""

import hashlib
import re
from collections.abc import Iterable
from functools import cache
from pathlib import Path

_PACKAGE = "queuecube.models"
_IMPORT = re.compile(
    r"^\s*(?:from (queuecube\.models[\w.]*) import (\([^)]*\)|.*)|import (queuecube\.models\S*))", re.M
)


@cache
def _source(module: str) -> str | None:
    if not module.startswith(_PACKAGE + "."):
        return None
    path = Path(__file__).parent.joinpath(*module.split(".")[2:])
    for file in (path.with_suffix(".py"), path / "__init__.py"):
        if file.is_file():
            return file.read_text(encoding="utf-8")
    return None


@cache
def _imports(module: str) -> list[str]:
    found = []
    for parent, names, whole in _IMPORT.findall(_source(module) or ""):
        found += [whole] if whole else [parent, *(f"{parent}.{name}" for name in re.findall(r"\b[a-z]\w*", names))]
    return [name for name in found if _source(name) is not None]


def source_digest(modules: Iterable[str]) -> str:
    """A hash of these modules of `queuecube.models` and of all that they import from it."""
    seen: set[str] = set()
    waiting = list(modules)
    while waiting:
        module = waiting.pop()
        if module not in seen:
            seen.add(module)
            waiting += _imports(module)
    return hashlib.sha256("\0".join(_source(module) or "" for module in sorted(seen)).encode()).hexdigest()[:16]
