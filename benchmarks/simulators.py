"""Every compiled simulator against its SimPy model. Name families to time only those."""

import runpy
import sys
from pathlib import Path

from harness import engine_rate, print_table, verdict


def main(families: list[str] | None = None) -> None:
    against_simpy, alone = [], []
    for path in sorted((Path(__file__).parent / "cases").glob("*.py")):
        for case in runpy.run_path(str(path))["CASES"] if not families or path.stem in families else ():
            fast = engine_rate(case, "compiled")
            if case.target is None:
                alone.append([case.name, f"{1e9 / fast / case.events_per_customer:.1f}"])
                continue
            slow = engine_rate(case, "simpy")
            outcome = f"{case.target:g}: {verdict(fast / slow >= case.target)}"
            against_simpy.append([case.name, f"{fast / 1e6:.2f} M", f"{slow:,.0f}", f"{fast / slow:,.0f}", outcome])
    print_table("Customers a second", ["case", "compiled", "SimPy", "ratio", "target"], against_simpy)
    print_table("Growth with size", ["case", "ns per event"], alone)


if __name__ == "__main__":
    main(sys.argv[1:])
