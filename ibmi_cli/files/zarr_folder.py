"""Zarr: an array that is a folder of chunks. Open one, and make one."""

import base64
import json
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from ibmi_cli.errors import FileError
from ibmi_cli.files.atomic import replacing
from ibmi_cli.files.contents import choose, describe
from ibmi_cli.files.packing import Packing, packing_of
from ibmi_cli.files.source import reading
from ibmi_cli.files.tiled_stores import StoredMatrix, ZarrStore
from ibmi_cli.matrices.convert import require_real, require_square
from ibmi_cli.matrices.labels import names
from ibmi_cli.matrices.origin import Origin

_METADATA = ("zarr.json", ".zarray", ".zattrs")


def is_zarr(path: str | Path) -> bool:
    return any(Path(path, marker).is_file() for marker in ("zarr.json", ".zarray", ".zgroup"))


def open_zarr(path: Path, key: str | None) -> StoredMatrix:
    origin = Origin()
    with reading(str(path)):
        array = _choose(path, key)
        origin.add(folder := path.resolve() / array.path)
        layout = array.metadata.to_dict() | {"attributes": None}
        if "pickle" in json.dumps(layout, default=repr).lower():
            raise FileError(
                f"{path} is stored with the pickle codec, which is never loaded because that can "
                "run code. Save it as plain numbers."
            )
        require_real(array.dtype, str(path))
        require_square(array.shape)
        size = array.shape[0]
        if size > 1 and all(entry.name in _METADATA for entry in folder.iterdir()):
            raise FileError(
                f"{path} claims a {describe(array.shape)} array, but none of its values were "
                "written. Save or copy it again."
            )
        matrix = StoredMatrix(ZarrStore(folder, size, array), _packing(str(path), array), origin)
        rows, columns = (
            names(labels) if isinstance(labels, list) and len(labels) == size else None
            for labels in map(array.attrs.get, ("row_labels", "labels"))
        )
    matrix.describe(str(path), rows, columns, matrix.packing.remarks)
    return matrix


def _choose(path: Path, key: str | None) -> Any:
    import zarr

    opened = zarr.open(path.resolve(), mode="r")
    if isinstance(opened, zarr.Group):
        members = opened.members(max_depth=None)
        arrays = {name: each for name, each in members if isinstance(each, zarr.Array)}
        shapes = {name: each.shape for name, each in arrays.items() if each.dtype.kind in "biufc"}
        return arrays[choose(str(path), shapes, key and key.strip("/"))]
    if key is not None:
        raise FileError(f"{path} holds a single matrix, with no name. Leave out --key.")
    return opened


def _packing(name: str, array: Any) -> Packing:
    """xarray keeps `_FillValue` as Zarr 2's own fill value, or in Zarr 3 as a double in base64."""
    attributes = dict(array.attrs)
    if isinstance(text := attributes.get("_FillValue"), str):
        with suppress(ValueError):
            (attributes["_FillValue"],) = np.frombuffer(
                base64.b64decode(text, validate=True), "<f8"
            )
    from_xarray = "_ARRAY_DIMENSIONS" in attributes
    return packing_of(name, array.dtype, attributes, (from_xarray and array.fill_value) or None)


def require_replaceable(path: str | Path) -> None:
    """Only a lone array is ever replaced: a folder with nothing but its metadata and chunks."""
    folder = Path(path)
    if not folder.exists():
        return
    if not is_zarr(folder):
        raise FileError(f"Cannot write {path}: it exists, and is not Zarr. Choose another name.")
    if not (chunks := _chunk_names(folder)):
        raise FileError(
            f"Cannot write {path}: it is a Zarr group, or no whole array, and all in it would be "
            f"lost. Choose another name, such as {folder / 'inverse.zarr'}."
        )
    for entry in folder.rglob("*"):
        name = entry.relative_to(folder).as_posix()
        is_part = re.fullmatch(r"(c|\d+)(/\d+)*" if entry.is_dir() else chunks, name)
        if entry.is_symlink() or not (is_part or (name in _METADATA and entry.is_file())):
            raise FileError(
                f"Cannot write {path}: beside its array it holds {name}, which would be lost. "
                "Move that away, or choose another name."
            )


def _chunk_names(folder: Path) -> str | None:
    """A pattern for the files that are the array's chunks; None if the folder is no array."""
    version3 = (folder / "zarr.json").exists()
    try:
        metadata = json.loads((folder / ("zarr.json" if version3 else ".zarray")).read_bytes())
        indices = "[./]".join([r"\d+"] * len(metadata["shape"]))
        prefixed = version3 and metadata["chunk_key_encoding"]["name"] == "default"
    except (OSError, ValueError, KeyError, TypeError):  # a group has no shape
        return None
    return "[./]".join(filter(None, ["c" * prefixed, indices])) or "0"


@contextmanager
def creating(
    path: str | Path, shape: tuple[int, ...], chunks: Any, labels: dict[str, list[str]]
) -> Iterator[tuple[Path, Any]]:
    """A new array and its folder, which takes the name `path` when all went well."""
    import zarr

    with replacing(path, folder=True) as temporary:
        # Inverses do not compress. A chunk that is lost reads as NaN, and so is noticed.
        array = zarr.create_array(
            temporary,
            shape=shape,
            chunks=chunks,
            dtype="<f8",
            compressors=None,
            fill_value=np.nan,
            attributes=labels,
        )
        yield temporary, array
        require_replaceable(path)  # again: hours may have passed
