"""The files of `samples/`. Each holds the accepted draws of one piece of a search, and a note on that piece."""

from __future__ import annotations

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow.parquet as pq

from hivcal.store import disk
from hivcal.store.record import as_json, digest_of
from hivcal.store.tables import UNREADABLE, as_parquet, open_native


@dataclass(frozen=True)
class Piece:
    table: pd.DataFrame
    note: dict[str, Any]


@dataclass(frozen=True)
class Pieces:
    """`key` names the search. A piece that is damaged, or is from another search, counts as missing."""

    folder: Path
    key: str

    def write(self, index: int, piece: Piece) -> None:
        note = json.loads(as_json(piece.note))
        sealed = json.dumps({"note": note, "seal": self._seal(index, Piece(piece.table, note))})
        disk.write_bytes(self._path(index), as_parquet(piece.table, sealed))

    def read(self, index: int) -> Piece | None:
        try:
            with open_native(self._path(index)) as file:
                stored = pq.ParquetFile(file).read(use_threads=False)
            sealed = json.loads(stored.schema.metadata[b"hivcal"])
            piece = Piece(stored.to_pandas(use_threads=False), sealed["note"])
            return piece if sealed["seal"] == self._seal(index, piece) else None
        except (*UNREADABLE, KeyError, TypeError):
            return None

    def _path(self, index: int) -> Path:
        return self.folder / "samples" / f"part-{index:06}.parquet"

    def _seal(self, index: int, piece: Piece) -> str:
        numbers = piece.table.to_numpy("<f8").tobytes()
        return digest_of(self.key, index, piece.note, list(piece.table.columns), numbers)
