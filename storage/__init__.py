"""Stored cubes: opening them, and asking them questions."""

from typing import TYPE_CHECKING, Any

from queuecube.models.exports import lazy_export

if TYPE_CHECKING:
    from queuecube.storage.advice import advise
    from queuecube.storage.dataset import open_cube
    from queuecube.storage.plots import plot_surface
    from queuecube.storage.rows import query

__all__ = ["advise", "open_cube", "plot_surface", "query"]


def __getattr__(name: str) -> Any:
    homes = {"advise": "advice", "open_cube": "dataset", "plot_surface": "plots", "query": "rows"}
    return lazy_export(__name__, name, homes)
