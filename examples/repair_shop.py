"""A whole system of your own: machines that break down and wait for a repair crew."""

import math

import simpy

from queuecube.models import simpy_system


def repair_shop(env, rng, record, machines, uptime, cs2=1.0):
    """Machines that share one crew, whose repairs take a mean time of 1."""
    crew = simpy.Resource(env)

    def machine():
        while True:
            yield env.timeout(rng.exponential(uptime))
            broke = env.now
            with crew.request() as turn:
                yield turn
                record(mean_wait=env.now - broke)
                yield env.timeout(rng.gamma(1 / cs2, cs2))

    for _ in range(machines):
        env.process(machine())


def finite_source(machines, uptime):
    """The M/M/1//N queue, which ignores cs2."""
    idle = 1 / sum(math.perm(machines, n) / uptime**n for n in range(machines + 1))
    return {"mean_wait": machines / (1 - idle) - uptime - 1}


def exponential_repairs(machines, uptime, cs2):
    return finite_source(machines, uptime) if cs2 == 1 else None


def scaled(machines, uptime, cs2):
    """The same, scaled as Pollaczek and Khinchine would."""
    return {"mean_wait": finite_source(machines, uptime)["mean_wait"] * (1 + cs2) / 2}


system = simpy_system(
    repair_shop, metrics={"mean_wait": "time"}, solvers=[finite_source, scaled], exact=[exponential_repairs]
)
