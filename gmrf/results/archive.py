"""Saved models: a zip archive of JSON and NumPy arrays, with checksums and no pickle."""

import hashlib
import io
import json
import math
import os
import zipfile
import zlib
from typing import Any

import numpy as np
from scipy import sparse

from gmrf import __version__, domains, families, kernels
from gmrf._base.atomic import atomic_path
from gmrf._base.errors import TooLargeError
from gmrf._base.memory import require_memory
from gmrf.effects import Effect
from gmrf.parameters.parametrised import Placeholder
from gmrf.parameters.priors import described, rebuilt

VERSION = 3
_FORMAT = "gmrf model"
_MANIFEST = "model.json"
_CHECKSUMS = "sha256.json"
_USE_PICKLE = "a model file holds no code, so use pickle for this model"
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    EOFError,
    OSError,
    RuntimeError,
    LookupError,
    TypeError,
    ValueError,
)


class _ForeignError(ValueError):
    """The file is sound, but not for this version."""


def _built_in(thing: Any, role: str) -> None:
    if not type(thing).__module__.startswith("gmrf."):
        raise ValueError(f"cannot save your own {role} {type(thing).__name__}; {_USE_PICKLE}")


def _pack(value: Any, arrays: list[np.ndarray], name: str) -> Any:
    """``value`` as strict JSON, in which every object has one key that says what it stands for."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return {"float": repr(value)}
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, list | tuple):
        items = [_pack(item, arrays, name) for item in value]
        return {"tuple": items} if isinstance(value, tuple) else items
    if isinstance(value, dict):
        return {"dict": {key: _pack(item, arrays, key) for key, item in value.items()}}
    if isinstance(value, np.ndarray):
        arrays.append(value.astype(str) if value.dtype.hasobject else value)
        return {"array": f"{len(arrays) - 1}.npy"}
    if sparse.issparse(value):
        csr = sparse.csr_array(value)
        return {"csr": _pack([csr.data, csr.indices, csr.indptr, csr.shape], arrays, name)}
    if isinstance(value, kernels.Kernel):
        for part in (value, *value.terms, *(getattr(term, "kernel", term) for term in value.terms)):
            _built_in(part, "kernel")
        return {"kernel": kernels.describe(value)}
    if isinstance(value, domains.Domain):
        _built_in(value, "domain")
        return {"domain": [type(value).__name__, _pack(value.arguments(), arrays, name)]}
    if isinstance(value, Effect):
        return {"effect": _pack(value.arguments(), arrays, name)}
    if isinstance(value, families.Family):
        _built_in(value, "family")
        return {"family": [type(value).__name__, _pack(value.arguments(), arrays, name)]}
    if isinstance(value, Placeholder):
        return {"placeholder": described(value)}
    if callable(value):
        raise ValueError(
            f"cannot save a {name} that is a function; pass its columns as covariates, or use pickle"
        )
    raise ValueError(f"cannot save {name}, which is a {type(value).__name__}; {_USE_PICKLE}")


def _unpack(value: Any, members: dict[str, bytes]) -> Any:
    if isinstance(value, list):
        return [_unpack(item, members) for item in value]
    if not isinstance(value, dict):
        return value
    ((kind, content),) = value.items()
    match kind:
        case "float":
            return float(content)
        case "tuple":
            return tuple(_unpack(content, members))
        case "dict":
            return {key: _unpack(item, members) for key, item in content.items()}
        case "array":
            return np.lib.format.read_array(io.BytesIO(members[content]), allow_pickle=False)
        case "csr":
            *parts, shape = _unpack(content, members)
            matrix = sparse.csr_array(tuple(parts), shape=shape)
            matrix.check_format(full_check=True)
            return matrix
        case "kernel":
            return kernels.rebuild(content)
        case "domain" if content[0] in domains.__all__:
            return getattr(domains, content[0])(**_unpack(content[1], members))
        case "effect":
            return Effect(**_unpack(content, members))
        case "family" if content[0] in families.__all__:
            return getattr(families, content[0])(**_unpack(content[1], members))
        case "placeholder":
            return rebuilt(content)
    raise ValueError(f"it holds an unknown {kind}")


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


def save_state(state: dict[str, Any], path: str | os.PathLike[str]) -> None:
    """Write nested scalars, lists, arrays and the parts of a model. The same state gives the same bytes."""
    arrays: list[np.ndarray] = []
    packed = _pack(state, arrays, "model")
    manifest = {"format": _FORMAT, "version": VERSION, "written_by": __version__, "state": packed}
    members = {_MANIFEST: json.dumps(manifest, indent=1, allow_nan=False).encode()}
    for index, array in enumerate(arrays):
        stream = io.BytesIO()
        np.lib.format.write_array(stream, array, allow_pickle=False)
        members[f"{index}.npy"] = stream.getvalue()
    members[_CHECKSUMS] = json.dumps(
        {name: _digest(data) for name, data in members.items()}, indent=1
    ).encode()
    with atomic_path(path) as scratch, zipfile.ZipFile(scratch, "w") as archive:
        for name, data in members.items():
            archive.writestr(zipfile.ZipInfo(name), data, zipfile.ZIP_DEFLATED, compresslevel=1)


def _read(archive: zipfile.ZipFile, path: str | os.PathLike[str]) -> tuple[int, dict[str, Any]]:
    manifest = json.loads(archive.read(_MANIFEST))
    if manifest["format"] != _FORMAT:
        raise _ForeignError(f"{path} is not a gmrf model; give a file that save or --save wrote")
    if manifest["version"] > VERSION:
        raise _ForeignError(
            f"{path} has model format {manifest['version']}, from gmrf {manifest.get('written_by')}, "
            f"and this gmrf reads formats up to {VERSION}; upgrade gmrf"
        )
    members = {}
    checksums = dict(json.loads(archive.read(_CHECKSUMS)))
    for name in {_MANIFEST, *checksums}:
        members[name] = archive.read(name)
        if _digest(members[name]) != checksums[name]:
            raise ValueError(f"{name} fails its checksum")
    return manifest["version"], dict(_unpack(manifest["state"], members))


def load_state(path: str | os.PathLike[str]) -> tuple[int, dict[str, Any]]:
    """The format and the state that `save_state` wrote. Nothing in the file is run."""
    with open(path, "rb") as file:
        if file.read(2) != b"PK":
            raise ValueError(f"{path} is not a gmrf model; give a file that save or --save wrote")
        try:
            with zipfile.ZipFile(file) as archive:
                if _MANIFEST not in archive.namelist():
                    raise _ForeignError(f"{path} is not a gmrf model, or is damaged: it has no {_MANIFEST}")
                size = sum(member.file_size for member in archive.infolist())
                require_memory(2 * size, f"loading {path}", "use a machine with more memory")
                return _read(archive, path)
        except (_ForeignError, TooLargeError):
            raise
        except _DAMAGE as error:
            raise ValueError(f"{path} is damaged ({error}); restore it, or fit and save it again") from None
