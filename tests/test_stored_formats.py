"""What release 1.0 stored must open in every later one. Never regenerate tests/fixtures: migrate instead."""

import json
import shutil

import numpy as np
import pytest
from clusters import ROOT

from queuecube.pipeline import write_report
from queuecube.storage import advise, open_cube, query

FIXTURES = ROOT / "tests/fixtures"


@pytest.mark.filterwarnings("error")
def test_a_format_1_cube_opens_whole(tmp_path):
    store = FIXTURES / "format1.zarr"
    cube = open_cube(store).load()
    assert cube.attrs["format_version"] == 1
    assert cube.status.values.ravel().tolist() == [1, 1, 1, 3]
    point = cube.sel(rho=0.5, capacity=np.inf, service="exponential")
    assert point.reference.values.tolist() == pytest.approx([1, 0.5])
    assert point.samples.mean("replica").values == pytest.approx(point.unadjusted.values, rel=1e-2)
    assert (abs(point.simulated - point.reference) < 2 * point.half_width).all()
    assert query(store, {"rho": 1.2, "capacity": "inf"}).reason[0] == "the load is 1.2 and the capacity unlimited"
    assert advise(store, "mean_wait").set_index("solver").worst_error["heavy_traffic"] == pytest.approx(1.5)
    write_report(store, tmp_path / "r.html")


def test_a_format_1_history_goes_on(cli, tmp_path):
    shutil.copytree(FIXTURES / "history1", tmp_path / "history")
    cli("nightly", "--root", "history", "--date", "2026-01-03", FIXTURES / "format1.toml")
    latest = json.loads((tmp_path / "history/summary.json").read_text())
    assert (latest["sweeps"][0]["baseline"], latest["sweeps"][0]["in_baseline"]) == (["2026-01-01"], False)
    assert "2026-01-02" in (tmp_path / "history/index.html").read_text(encoding="utf-8")
