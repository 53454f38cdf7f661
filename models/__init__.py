"""Queueing systems with their solvers and simulators: numbers in, numbers out."""

from queuecube.models.api import simulate, solve
from queuecube.models.custom import simpy_system
from queuecube.models.errors import InputError

__all__ = ["InputError", "simpy_system", "simulate", "solve"]
