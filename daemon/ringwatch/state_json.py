"""State that outlives the process: dataclasses as JSON, with their arrays kept bit for bit."""

import base64
from functools import cache
from typing import Annotated, Any, TypeVar

import numpy as np
from numpy.typing import NDArray
from pydantic import PlainSerializer, PlainValidator, TypeAdapter

T = TypeVar("T")


def _encode(array: NDArray[Any]) -> str:
    return f"{array.dtype.str}:{base64.b64encode(array.tobytes()).decode()}"


def _decode(text: str) -> NDArray[Any]:
    dtype, _, data = text.partition(":")
    return np.frombuffer(base64.b64decode(data), np.dtype(dtype)).copy()


_READ, _WRITE = PlainValidator(_decode), PlainSerializer(_encode)
Floats = Annotated[NDArray[np.float64], _READ, _WRITE]
Counts = Annotated[NDArray[np.int64], _READ, _WRITE]
Flags = Annotated[NDArray[np.bool_], _READ, _WRITE]
Planar = Annotated[NDArray[np.complex128], _READ, _WRITE]
"""Vectors in the plane, as radial + i·tangential."""


@cache
def _adapter(kind: type) -> TypeAdapter[Any]:
    return TypeAdapter(kind)


def dump(state: object) -> str:
    kind: type = type(state)
    return _adapter(kind).dump_json(state).decode()


def load(kind: type[T], text: str) -> T:
    any_kind: type = kind
    state: T = _adapter(any_kind).validate_json(text)
    return state
