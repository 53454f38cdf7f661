import numpy as np
from harness import Case

FEEDBACK = {"arrival_rate": [1, 0], "service_rate": [0.8, 0.4], "servers": 3, "routing": [[0, 0.5], [1, 0]]}
FINITE = {"arrival_rate": [0.125, 0], "ca2": 1.5, "service_rate": 0.2, "capacity": [5, 10], "routing": [[0, 1], [0, 0]]}
WINDOW = {"arrival_rate": 0.125, "mean_batch": 1.25, "window": 6, "service_rate": [0.2, 0.2]}


def mesh(nodes):
    """Every node has a source and a route to every node. A customer is one arrival and four services."""
    routing = np.full((nodes, nodes), 0.75 / nodes).tolist()
    parameters = {"arrival_rate": 0.2, "service_rate": 1, "routing": routing}
    return Case(f"network, {nodes} nodes, all connected", "network", parameters, events_per_customer=5)


CASES = [
    Case("network, two nodes with feedback", "network", FEEDBACK, target=100),
    Case("network, the same with Erlang and GE service", "network", FEEDBACK | {"cs2": [0.5, 3]}, target=100),
    Case("network, finite tandem", "network", FINITE, target=50),
    Case("banyan, 4 stages", "banyan", {"rho": 0.5, "mean_batch": 1.25, "cs2": 0.5, "stages": 4}, target=50),
    Case("window_route, hold", "window_route", WINDOW, target=50),
    Case("window_route, drop", "window_route", WINDOW | {"overflow": "drop"}, target=50),
    *map(mesh, (5, 50, 500)),
]
