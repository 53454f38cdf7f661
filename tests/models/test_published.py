import math

import pytest

from queuecube.models.published import printed_values

ROWS = printed_values()


@pytest.mark.parametrize("source", sorted({row.source for row in ROWS}))
def test_printed_values_reproduce_as_labelled(source):
    wrong = []
    for row in (row for row in ROWS if row.source == source):
        ours = row.recompute()
        assert row.status in ("ok", "misprint", "unreproduced")
        if not math.isfinite(ours) or (row.status != "unreproduced" and row.agrees_with(ours) != (row.status == "ok")):
            wrong.append((row, ours))
    assert not wrong
