"""Finds the systems: every subpackage that has a `SYSTEMS` tuple is a family."""

import importlib
import pkgutil
from functools import cache
from pathlib import Path

from queuecube.models.errors import match_name
from queuecube.models.system import System


def families() -> list[str]:
    return [module.name for module in pkgutil.iter_modules([str(Path(__file__).parent)]) if module.ispkg]


@cache
def family_systems(family: str) -> tuple[System, ...]:
    return getattr(importlib.import_module(f"queuecube.models.{family}"), "SYSTEMS", ())


def all_systems() -> dict[str, System]:
    return {system.name: system for family in families() for system in family_systems(family)}


def find_system(system: str | System) -> System:
    if isinstance(system, System):
        return system
    systems = all_systems()
    return systems[match_name("system", system, systems)]
