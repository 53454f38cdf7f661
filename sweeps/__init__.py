"""Sweep definitions: what to compute, over which grid."""

from queuecube.sweeps.loading import load_sweep
from queuecube.sweeps.sweep import Sweep

__all__ = ["Sweep", "load_sweep"]
