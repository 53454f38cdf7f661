from harness import Case

QUEUE = {"arrival_rate": [0.3, 0.8], "ca2": [3, 5], "service_rate": [1, 2], "cs2": [2, 4], "threshold": [10, 6]}
CENTRAL_SERVER = {
    "arrival_rate": [[1, 2], 0, 0],
    "ca2": 5,
    "service_rate": [[6.25, 25], [3.75, 5], [4, 12]],
    "cs2": [[2, 3], [3, 5], [3, 6]],
    "threshold": [[10, 6]] * 3,
    "routing": [[0, 0.5, 0.5], [0.4, 0, 0], [0.3, 0, 0]],
}

CASES = [
    Case("priority queue, two GE classes", "priority_queue", QUEUE, target=50),
    Case("priority network, central server", "priority_network", CENTRAL_SERVER, target=50),
]
