"""Nightly runs: a suite of sweeps, compared with a baseline."""
