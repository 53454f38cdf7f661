"""Reading and writing the blocks of a stored cube.

A block counts as stored only when its receipt is there and the checksum in it matches: Zarr leaves out
chunks that hold only the fill value, so a missing chunk proves nothing.
"""

import asyncio
import hashlib
import json
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from queuecube.models.arrays import Array
from queuecube.models.errors import InputError
from queuecube.storage.format import BOOKKEEPING, FORMAT_VERSION, VARIABLES, SolverStatus, Status, words
from queuecube.storage.layout import Block, Layout
from queuecube.storage.location import Location, StoreLike, reaching

if TYPE_CHECKING:
    import zarr

ROOT_FILE = "zarr.json"


@dataclass
class Receipt:
    """What some stored blocks hold: cells by status, and by who failed the count and one reason."""

    cells: Counter[str] = field(default_factory=Counter)
    failures: dict[str, tuple[int, str]] = field(default_factory=dict)
    reused: int = 0
    checksum: str = ""

    def __post_init__(self) -> None:
        self.cells = Counter(self.cells)

    def add(self, other: "Receipt") -> None:
        self.cells += other.cells
        self.reused += other.reused
        for who, (count, reason) in other.failures.items():
            before, first_reason = self.failures.get(who, (0, reason))
            self.failures[who] = (before + count, first_reason)


def read_root(location: Location) -> dict[str, Any] | None:
    """The cube's root metadata, or None if the place is empty. Anything else there is an error."""
    with reaching(location):
        content = (location / ROOT_FILE).read()
        names = [] if content is not None else location.names()
        if names:  # another run may have created the cube since the first look
            content = (location / ROOT_FILE).read()
        if content is None and location.is_file():
            raise InputError(f"{location} is a file, not a queuecube store")
    if content is None:
        if names:
            raise InputError(f"{location} is not a queuecube store: it holds other files, such as {names[0]}")
        return None
    try:
        root = json.loads(content)
        attrs = root.get("attributes", {})
    except (ValueError, AttributeError):
        raise InputError(f"{location} is damaged: its {ROOT_FILE} cannot be read") from None
    if attrs.get("producer") != "queuecube":
        raise InputError(f"{location} is a Zarr store, but not one that queuecube made")
    return root


class CubeStore:
    def __init__(self, location: Location, root: Mapping[str, Any]) -> None:
        self.location, self.root = location, root
        self.attrs: dict[str, Any] = root["attributes"]
        version = self.attrs.get("format_version")
        if version != FORMAT_VERSION:
            raise InputError(
                f"{location} has cube format {version}, which is newer than this queuecube reads "
                f"({FORMAT_VERSION}); upgrade queuecube"
            )
        self.layout = Layout.from_attrs(self.attrs)
        self.bookkeeping = location / BOOKKEEPING

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        return CubeStore, (self.location, self.root)

    @classmethod
    def open(cls, store: StoreLike | Location) -> "CubeStore":
        location = Location.of(store)
        root = read_root(location)
        if root is None:
            raise InputError(f"there is no store at {location}")
        return cls(location, root)

    @cached_property
    def _arrays(self) -> "dict[str, zarr.AsyncArray[Any]]":
        import zarr  # late, so that `status` stays quick
        from zarr.storage import StorePath

        store, members = self.location.zarr_store(), self.root["consolidated_metadata"]["metadata"]
        return {name: zarr.AsyncArray(members[name].copy(), StorePath(store, name)) for name in VARIABLES}

    def _receipt_file(self, block: int) -> Location:
        return self.bookkeeping / "blocks" / f"{block}.json"

    def receipt(self, block: int) -> Receipt | None:
        try:
            return Receipt(**json.loads(self._receipt_file(block).read() or b""))
        except (ValueError, TypeError):
            return None

    def receipted_blocks(self) -> list[int]:
        stems = (name.removesuffix(".json") for name in (self.bookkeeping / "blocks").names())
        return sorted(int(stem) for stem in stems if stem.isdigit() and int(stem) < self.layout.block_count)

    def withdraw(self, block: int) -> None:
        """Mark a block as pending."""
        self._receipt_file(block).remove()

    def write_block(self, block: int, values: Block, reused: int = 0) -> Receipt:
        from zarr.core.sync import sync

        region, shape = self.layout.region(block), self.layout.region_shape(block)
        # A chunk of NaNs is left out and reads back as the plain NaN, so store no other kind.
        values = {name: np.where(np.isnan(a), np.nan, a) if a.dtype.kind == "f" else a for name, a in values.items()}

        async def write(names: list[str]) -> None:
            shaped = {name: values[name].reshape(shape + values[name].shape[1:]) for name in names}
            await asyncio.gather(*(self._arrays[name].setitem(region, a) for name, a in shaped.items() if a.size))

        for statuses in (False, True):
            sync(write([name for name in VARIABLES if name != "status" and name.endswith("status") == statuses]))
        sync(write(["status"]))
        receipt = _receipt(values, self.layout.solvers)
        receipt.checksum, receipt.reused = self._checksum(block, values), reused
        self._receipt_file(block).write(json.dumps(vars(receipt)))
        return receipt

    def read_block(self, block: int) -> Block | None:
        """The block's values, or None if it is pending or damaged."""
        receipt = self.receipt(block)
        values = None if receipt is None else self.read_unchecked(block, list(VARIABLES))
        return values if receipt and values and self._checksum(block, values) == receipt.checksum else None

    def read_unchecked(self, block: int, names: list[str]) -> Block | None:
        from zarr.core.sync import sync

        region, cells = self.layout.region(block), self.layout.cell_count(block)

        async def read() -> list[Any]:
            return await asyncio.gather(*(self._arrays[name].getitem(region) for name in names))

        try:
            arrays = sync(read())
        except OSError:
            raise
        except Exception:  # each codec has its own way to say that a chunk is cut short
            return None
        return {
            name: np.asarray(array).astype(VARIABLES[name].dtype).reshape(cells, *self.layout.inner_shape(name))
            for name, array in zip(names, arrays, strict=True)
        }

    def _checksum(self, block: int, values: Block) -> str:
        # With the identity in it, a block that another definition wrote here never passes.
        digest = hashlib.sha256(f"{self.attrs['identity']} {self.attrs['numerics_id']} {block}".encode())
        for name in VARIABLES:
            digest.update(_as_bytes(values[name]))
        return digest.hexdigest()[:32]


def _as_bytes(array: Array) -> bytes:
    if array.dtype == object:
        return "\0".join(array.ravel().tolist()).encode()
    return array.astype(array.dtype.newbyteorder("<"), copy=False).tobytes()


def _receipt(values: Block, solvers: list[str]) -> Receipt:
    counts = np.bincount(values["status"], minlength=len(Status)).tolist()
    receipt = Receipt(Counter({word: count for word, count in zip(words(Status), counts, strict=True) if count}))
    culprits = [("simulation", values["status"] == Status.FAILED, values["reason"])] + [
        (f"solver {name}", values["solver_status"][:, i] == SolverStatus.FAILED, values["solver_reason"][:, i])
        for i, name in enumerate(solvers)
    ]
    receipt.failures = {who: (int(bad.sum()), reasons[bad][0]) for who, bad, reasons in culprits if bad.any()}
    return receipt
