"""Nested dicts, lists and arrays as bytes, without pickles, and as a digest."""

import dataclasses
import hashlib
import io
import json
from typing import Any

import numpy as np

from linwalk_fast._input.samples import Samples
from linwalk_kernels.jobs import Batch

_ARRAY = "__array__"
_SAMPLES = "__samples__"
_TREE = "tree"


def pack(tree: Any) -> bytes:
    """Return plain values, arrays and `Samples` as a .npz archive. Tuples come back as lists."""
    arrays: dict[str, Any] = {}

    def stand_in(value: object) -> object:
        if isinstance(value, Samples):
            fields = {each.name: getattr(value, each.name) for each in dataclasses.fields(value)}
            batch = value.batch
            return {_SAMPLES: fields | {"batch": [batch.values, batch.bounds, batch.resolution]}}
        if isinstance(value, np.generic):
            return value.item()
        if not isinstance(value, np.ndarray):
            raise TypeError(f"A {type(value).__name__} cannot be stored.")
        name = str(len(arrays))
        arrays[name] = value.astype(str) if value.dtype == object else value
        return {_ARRAY: name}

    text = json.dumps(tree, default=stand_in)
    arrays[_TREE] = np.frombuffer(text.encode(), np.uint8)
    buffer = io.BytesIO()
    np.savez(buffer, **arrays)
    return buffer.getvalue()


def unpack(data: bytes) -> Any:
    """Undo `pack`. Raises ValueError if the data are damaged."""
    try:
        with np.load(io.BytesIO(data), allow_pickle=False) as arrays:

            def restored(entries: dict[str, Any]) -> object:
                if _SAMPLES in entries:
                    own = entries[_SAMPLES]
                    return Samples(**own | {"batch": Batch(*own["batch"]), "axes": (*own["axes"],)})
                return arrays[entries[_ARRAY]] if _ARRAY in entries else entries

            return json.loads(arrays[_TREE].tobytes(), object_hook=restored)
    except Exception as error:  # zipfile and NumPy each fail in their own ways
        raise ValueError("it is cut short or damaged") from error


def digest_of(*values: object) -> str:
    """Return a text that is the same in any process for values of equal content."""
    digest = hashlib.blake2b(digest_size=16)

    def feed(value: Any) -> None:
        if isinstance(value, np.ndarray) and value.dtype != object:
            digest.update(f"{value.dtype}{value.shape}".encode())
            digest.update(value.tobytes())
        elif dataclasses.is_dataclass(value):
            fields = dataclasses.fields(value)
            feed([type(value).__name__, *(getattr(value, each.name) for each in fields)])
        elif isinstance(value, dict):
            feed(list(value.items()))
        elif isinstance(value, list | tuple | np.ndarray):
            digest.update(f"[{len(value)}".encode())
            for each in value:
                feed(each)
        else:
            digest.update(f"{getattr(value, '__qualname__', value)!r},".encode())

    feed(values)
    return digest.hexdigest()
