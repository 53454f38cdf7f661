from harness import Case

FEEDBACK = {"arrival_rate": [0.2, 0], "mean_batch": 2, "service_rate": [0.6, 0.4], "routing": [[0, 0.5], [1, 0]]}
ROUTE = {"arrival_rate": 0.3, "mean_batch": 2, "window": 8, "overflow": "drop_late", "service_rate": [0.6, 0.6]}


def mesh(nodes: int) -> dict[str, object]:
    """Every node has a source and feeds every node: the longest rows and the largest agenda."""
    routing = [[0.5 / nodes] * nodes] * nodes
    return {"arrival_rate": 0.2, "mean_batch": 2, "service_rate": 0.6, "routing": routing}


# A customer is a service. In the mesh, four services come with one message.
CASES = [
    Case("slotted_network, two nodes with feedback", "slotted_network", FEEDBACK, target=100),
    Case("clocked_banyan, 4 stages", "clocked_banyan", {"rho": 0.7, "mean_batch": 2, "stages": 4}, target=50),
    Case("slotted_window_route, two nodes", "slotted_window_route", ROUTE, target=50),
    *(
        Case(f"slotted_network, {nodes} nodes", "slotted_network", mesh(nodes), events_per_customer=1.25)
        for nodes in (5, 50, 500)
    ),
]
