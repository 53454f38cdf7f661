"""The compiled simulator of a queue.

First come, first served needs no event list: each customer takes the server that frees first.
Customers go by in chunks that fit the processor's cache, and the clock restarts with each chunk,
so that neither memory nor rounding error grows with the run.
"""

import numpy as np

from queuecube.models.arrays import Array, Floats, Integers
from queuecube.models.simulation.compiling import inlined, kernel, subroutine
from queuecube.models.simulation.heaps import push, replace_earliest
from queuecube.models.simulation.protocol import Run, Simulator, Tallies
from queuecube.models.simulation.sampling import fill, law_table
from queuecube.models.single.simpy_model import simulate_simpy
from queuecube.models.single.system import Queue
from queuecube.models.single.tallies import SUMS, Probes, read, tie_tolerance

LOST = -1.0
_CHUNK = 512
_SORTED_SERVERS = 12
_CONTROLS = 8
_TIME, _ARRIVALS, _LOST, _WAIT, _SERVICE, _DELAYED = range(len(SUMS))


@inlined
def _later(a: float, b: float) -> float:
    return a if a > b else b


@inlined
def _earlier(a: float, b: float) -> float:
    return a if a < b else b


@subroutine
def _serve_few(free: Floats, gaps: Floats, services: Floats, count: int, waits: Floats, work: Floats) -> None:
    """Up to four servers and no limit on the line: the state stays in registers."""
    servers = len(free)
    a = free[0]
    b = free[1] if servers > 1 else np.inf
    c = free[2] if servers > 2 else np.inf
    d = free[3] if servers > 3 else np.inf
    # An absent server is never free, and must add no work.
    most_b, most_c, most_d = (
        np.inf if servers > 1 else 0.0,
        np.inf if servers > 2 else 0.0,
        np.inf if servers > 3 else 0.0,
    )
    now = 0.0
    for i in range(count):
        now += gaps[i]
        start = _later(a, now)
        waits[i] = start - now
        work[i] = (
            waits[i]
            + _earlier(_later(b - now, 0.0), most_b)
            + _earlier(_later(c - now, 0.0), most_c)
            + _earlier(_later(d - now, 0.0), most_d)
        )
        end = start + services[i]
        a, b, c, d = (_earlier(b, end), _earlier(c, _later(b, end)), _earlier(d, _later(c, end)), _later(d, end))
    for server, time in enumerate((a, b, c, d)):
        if server < servers:
            free[server] = time - now


@subroutine
def _serve_any(
    free: Floats,
    starts: Floats,
    marks: Floats,
    room: int,
    tie: float,
    gaps: Floats,
    services: Floats,
    count: int,
    waits: Floats,
    work: Floats,
) -> None:
    """`free` is sorted if short, else a heap. `starts` is a ring of the last `room` starts of service.

    Starts are in order, so the line is full just when the oldest of those still lies ahead.
    `marks` carries the clock, the sum of `free` and the ring's position from chunk to chunk.
    """
    servers = len(free)
    now, total, oldest = marks[0], marks[1], int(marks[2])
    for i in range(count):
        now += gaps[i]
        if servers <= _SORTED_SERVERS:
            ahead = 0.0
            for server in range(servers):
                ahead += _later(free[server] - now, 0.0)
            work[i] = ahead
        else:
            work[i] = total - servers * now  # less the idle times: as good a weight, in constant time
        if room >= 0 and (starts[oldest] if room else free[0]) > now + tie:
            waits[i] = LOST
            continue
        start = _later(free[0], now)
        waits[i] = start - now
        end = start + services[i]
        if room > 0:
            starts[oldest] = start
            oldest = oldest + 1 if oldest + 1 < room else 0
        total += end - free[0]
        if servers <= _SORTED_SERVERS:
            for server in range(1, servers):
                free[server - 1] = _earlier(free[server], end)
                end = _later(free[server], end)
            free[servers - 1] = end
        else:
            replace_earliest(free, servers, end)
    marks[0], marks[1], marks[2] = now, total, oldest


@subroutine
def _restart_clock(free: Floats, starts: Floats, marks: Floats) -> None:
    now, total = marks[0], 0.0
    for server in range(len(free)):
        free[server] -= now
        total += free[server]
    for place in range(len(starts)):
        starts[place] -= now
    marks[0], marks[1] = 0.0, total


@subroutine
def serve(
    free: Floats,
    starts: Floats,
    marks: Floats,
    room: int,
    tie: float,
    gaps: Floats,
    services: Floats,
    count: int,
    waits: Floats,
    work: Floats,
) -> None:
    """Each customer's wait, or LOST, and the work that it finds. `room` is -1 for an unlimited line."""
    if room < 0 and len(free) <= 4:
        _serve_few(free, gaps, services, count, waits, work)
        return
    _serve_any(free, starts, marks, room, tie, gaps, services, count, waits, work)
    marks[3] += count
    if marks[3] >= len(free) + len(starts):  # no oftener, so that a customer costs O(log C)
        _restart_clock(free, starts, marks)
        marks[3] = 0


@subroutine
def _add_sums(sums: Floats, gaps: Floats, services: Floats, waits: Floats, count: int, tie: float) -> None:
    time = wait = service = 0.0
    lost = delayed = 0
    for i in range(count):
        time += gaps[i]
        wait += _later(waits[i], 0.0)
        service += services[i] if waits[i] >= 0 else 0.0
        lost += waits[i] < 0
        delayed += waits[i] > tie
    sums[_TIME] += time
    sums[_ARRIVALS] += count
    sums[_LOST] += lost
    sums[_WAIT] += wait if delayed else 0.0
    sums[_SERVICE] += service
    sums[_DELAYED] += delayed


@subroutine
def _add_controls(
    controls: Floats,
    last: Floats,
    moments: Floats,
    gaps: Floats,
    services: Floats,
    waits: Floats,
    work: Floats,
    count: int,
) -> None:
    """Centred inputs, plain, squared, and weighted by the work and the wait just before their draw."""
    mean_gap, ca2, mean_service, cs2 = moments[0], moments[1], moments[2], moments[3]
    per_gap, per_service = 1 / mean_gap, 1 / mean_service
    work_left, last_wait = last[0], last[1]
    a = aa = work_a = wait_a = s = ss = work_s = wait_s = admitted = 0.0
    for i in range(count):
        gap = gaps[i] - mean_gap
        a += gap
        aa += gap * gap
        work_a += work_left * gap
        wait_a += last_wait * gap
        work_left = work[i]
        if waits[i] >= 0:
            last_wait = waits[i]
            service = services[i] - mean_service
            admitted += 1
            s += service
            ss += service * service
            work_s += work_left * service
            wait_s += last_wait * service
            work_left += services[i]
    last[0], last[1] = work_left, last_wait
    controls[0] += a * per_gap
    controls[1] += s * per_service
    controls[2] += work_a * per_gap * per_service
    controls[3] += work_s * per_service**2
    controls[4] += wait_a * per_gap * per_service
    controls[5] += wait_s * per_service**2
    controls[6] += aa * per_gap**2 - count * ca2
    controls[7] += ss * per_service**2 - admitted * cs2


@subroutine
def _add_wait_law(
    longer: Floats, thresholds: Floats, bins: Floats, edges: Floats, waits: Floats, count: int, tie: float
) -> None:
    for position in range(len(thresholds)):
        above, threshold = 0, thresholds[position] + tie
        for i in range(count):
            above += waits[i] > threshold
        longer[position] += above
    if len(edges):
        for i in range(count):
            if waits[i] > tie:
                low, span = 0, len(edges) + 1
                while span > 1:
                    half = span >> 1
                    low += half if edges[low + half - 1] <= waits[i] else 0
                    span -= half
                bins[low] += 1


@subroutine
def _add_occupancy(
    occupancy: Floats, leaving: Floats, present: int, gaps: Floats, services: Floats, waits: Floats, count: int
) -> int:
    """Replay arrivals and departures in time order. `leaving` is a heap of the `present` departure times."""
    now = arrival = 0.0
    for i in range(count):
        arrival += gaps[i]
        while present and leaving[0] <= arrival:
            if present < len(occupancy):
                occupancy[present] += leaving[0] - now
            now = leaving[0]
            present -= 1
            replace_earliest(leaving, present, leaving[present])
        if present < len(occupancy):
            occupancy[present] += arrival - now
        now = arrival
        if waits[i] >= 0:
            push(leaving, present, arrival + waits[i] + services[i])
            present += 1
    for place in range(present):
        leaving[place] -= now
    return present


@kernel
def _simulate(
    stream: Array,
    laws: Floats,
    moments: Floats,
    servers: int,
    room: int,
    tie: float,
    lengths: Integers,
    thresholds: Floats,
    edges: Floats,
    sums: Floats,
    controls: Floats,
    longer: Floats,
    occupancy: Floats,
    bins: Floats,
) -> None:
    free, starts, marks, last = np.zeros(servers), np.zeros(max(room, 0)), np.zeros(4), np.zeros(2)
    gaps, services, waits, work = np.zeros(_CHUNK), np.zeros(_CHUNK), np.zeros(_CHUNK), np.zeros(_CHUNK)
    leaving, present = np.zeros(_CHUNK), 0
    for stretch in range(len(lengths)):
        for done in range(0, lengths[stretch], _CHUNK):
            count = min(_CHUNK, lengths[stretch] - done)
            fill(stream, laws, 0, gaps, count)
            fill(stream, laws, 1, services, count)
            serve(free, starts, marks, room, tie, gaps, services, count, waits, work)
            _add_sums(sums[stretch], gaps, services, waits, count, tie)
            _add_wait_law(longer[stretch], thresholds, bins[stretch], edges, waits, count, tie)
            if controls.shape[1]:
                _add_controls(controls[stretch], last, moments, gaps, services, waits, work, count)
            if occupancy.shape[1]:
                if present + count > len(leaving):
                    leaving = np.concatenate((leaving, leaving))
                present = _add_occupancy(occupancy[stretch], leaving, present, gaps, services, waits, count)


def waiting_room(q: Queue) -> int:
    return -1 if q.unbounded else int(q.capacity) - q.servers


def simulate_compiled(q: Queue, run: Run) -> Tallies:
    probes = Probes.of(q, run.labels)
    optional = {name: run.zeros(*shape) for name, shape in probes.shapes.items()}
    sums, controls = run.zeros(len(SUMS)), run.zeros(_CONTROLS if run.controls else 0)
    _simulate(
        run.stream(),
        law_table([q.arrival, q.service]),
        np.array([q.arrival.mean, q.ca2, q.service.mean, q.cs2]),
        q.servers,
        waiting_room(q),
        tie_tolerance(q),
        run.lengths,
        probes.thresholds,
        probes.edges,
        sums,
        controls,
        *optional.values(),
    )
    for column, law in ((6, q.arrival), (7, q.service)):
        if run.controls and law.family == "lognormal":  # its square is too heavy-tailed to average well
            controls[:, column] = 0
    return dict(zip(SUMS, sums.T, strict=True)) | optional | {"controls": controls}


SIMULATOR = Simulator(simulate_compiled, simulate_simpy, read)
