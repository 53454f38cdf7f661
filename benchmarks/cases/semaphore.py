from harness import Case

EXAMPLE = {"arrival_rate": 1 / 7, "bottleneck": 2.5, "total_service": 30.5, "window": 7}
BURSTY = {"ca2": 113 / 49, "arrival_balance": 5 / 7}
SHORT = {"arrival_rate": 0.3, "service_time": [1.5, 2.5, 2], "window": 2}

CASES = [
    Case("semaphore_tandem, 13 nodes, Poisson", "semaphore_tandem", EXAMPLE, target=300),
    Case("semaphore_tandem, 13 nodes, H2", "semaphore_tandem", EXAMPLE | BURSTY, target=300),
    Case("semaphore_tandem, 3 nodes, Poisson", "semaphore_tandem", SHORT, target=300),
]
