from harness import Case

AWAY = {"rho": 0.4, "ca2": 3, "cs2": 0.5, "mean_vacation": 0.5}

CASES = [
    Case("batch_queue, geometric", "batch_queue", {"rho": 0.8, "mean_batch": 3}, target=50),
    Case("batch_queue, fixed, H2", "batch_queue", {"rho": 0.8, "mean_batch": 4, "batch": "fixed", "cs2": 4}, target=50),
    Case("vacation_queue, exhaustive", "vacation_queue", AWAY, target=50),
    Case("vacation_queue, limited, Erlang", "vacation_queue", AWAY | {"policy": "limited", "cv2": 0.5}, target=50),
]
