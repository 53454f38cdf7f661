from harness import Case

PAIR = {"arrival_rate": [0.3, 0.4], "feeder_time": [1.5, 0.8], "service_time": 1}
MESSAGES = PAIR | {"arrival_rate": [0.06, 0.09], "mean_length": 4}
SATURATED = {"saturated": True, "feeder_time": [1.8, 2.7], "service_time": 1}
SEPARATING = {"arrival_rate": [0.3, 0.5, 0.3], "shared_time": 0.8, "feeder_time": 0.8, "service_time": 1}

CASES = [
    Case("constant_tandem, 4 stages", "constant_tandem", {"arrival_rate": 0.1, "service_time": [4, 7, 5, 8]}, 100),
    Case("merger, 2 inputs", "merger", PAIR, 100),
    Case("merger, gamma sources", "merger", PAIR | {"ca2": [0.7, 4]}, 100),
    Case("merger, messages", "merger", MESSAGES, 100),
    Case("merger, 2 saturated feeders", "merger", SATURATED, 100),
    Case("separation", "separation", {"arrival_rate": 0.05, "shared_time": 5, "service_time": 8}, 100),
    Case("separation_merger", "separation_merger", SEPARATING, 100),
    *(
        Case(
            f"merger, {n} inputs", "merger", {"inputs": n, "arrival_rate": 0.8 / n, "feeder_time": 2, "service_time": 1}
        )
        for n in (10, 100, 1000)
    ),
]
