from harness import Case


def ring(stations, **more):
    return {"stations": stations, "arrival_rate": 0.6 / stations, "mean_service": 1, "mean_walk": 0.1, **more}


CASES = [
    Case("token_ring, 4 stations, limited", "token_ring", ring(4, mean_switch=0.05), target=100),
    Case("token_ring, 4 stations, exhaustive", "token_ring", ring(4, discipline="exhaustive"), target=100),
    Case("token_ring, 4 stations, light load", "token_ring", ring(4, arrival_rate=1e-3), target=100),
    Case("adaptive_token_ring, 4 stations", "adaptive_token_ring", ring(4, mean_scheduled_walk=0.1), target=100),
    *(Case(f"token_ring, {stations} stations", "token_ring", ring(stations)) for stations in (4, 100, 2000)),
]
