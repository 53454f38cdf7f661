from harness import Case

MEANS = ["mean_wait", "mean_number"]

CASES = [
    Case(f"queue, M/M/{servers}", "queue", {"rho": 0.8, "servers": servers}, metrics=MEANS)
    for servers in (4, 100, 1000)
]
