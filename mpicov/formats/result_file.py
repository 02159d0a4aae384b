"""The HDF5 result file, which is also the checkpoint. Its layout is in docs/results.md."""

import json
from dataclasses import fields
from pathlib import Path
from typing import Any, BinaryIO

import h5py
import numpy as np

from mpicov.errors import InputError
from mpicov.estimators.binning import ThreePoint, TwoPoint
from mpicov.estimators.statistics import Statistics
from mpicov.estimators.symmetric import pack, packed_size
from mpicov.formats.atomic import replacing
from mpicov.results.blend import Blend
from mpicov.results.result import Result
from mpicov.results.shot_noise import ShotNoise

FORMAT = "mpicov result"
VERSION = 3

_SUMS = ("samples/terms", "samples/jackknife_terms")
_RUN = (
    *("tracers", "alpha", "three_point_alpha", "fingerprint", "digests", "seeds", "next_batch"),
    *("sampling_cpu_seconds", "setup_cpu_seconds", "sampling_seconds", "history"),
    *("q", "shot_noise", "weight_ratios"),
)
_GROUPS = ("setup", "measured", "survey")


def save(result: Result, path: str | Path, *, precision: bool = True) -> None:
    """Write a result. An earlier file at `path` stays whole until the new one is on disk.

    With `precision` false, the precision, D and the determinant N_eff are left out. They cost a
    few matrix inversions for each sample, which a checkpoint can do without.
    """
    with replacing(Path(path)) as stream, h5py.File(stream, "w") as file:
        file.attrs.update(format=FORMAT, format_version=VERSION)
        _write_state(file, result)
        _write_matrices(file, result, precision=precision)


def load(path: str | Path) -> Result:
    """Read a result that this or any earlier release wrote."""
    try:
        with Path(path).open("rb") as stream, _opened(stream, path) as file:
            _check_format(file, path)
            return _read_state(file)
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError, RuntimeError, IndexError) as error:
        if isinstance(error, OSError) and error.errno:
            raise InputError(f"{path}: cannot read the result: {error.strerror}") from None
        raise InputError(f"{path}: the result file is damaged ({error})") from None


def is_result(path: Path) -> bool:
    """Tell whether a file is a result, of any format version."""
    try:
        with path.open("rb") as stream, _opened(stream, path) as file:
            return str(file.attrs.get("format")) == FORMAT
    except (InputError, OSError):
        return False


def _opened(stream: BinaryIO, path: str | Path) -> h5py.File:
    signature = stream.read(8)
    if signature != b"\x89HDF\r\n\x1a\n":
        kind = "not an HDF5 file" if signature else "empty"
        raise InputError(f"{path}: not an mpicov result: it is {kind}")
    try:
        return h5py.File(stream, "r")
    except OSError:
        raise InputError(
            f"{path}: the file is truncated or damaged; was it copied whole?"
        ) from None


def _check_format(file: h5py.File, path: str | Path) -> None:
    if str(file.attrs.get("format")) != FORMAT:
        raise InputError(f"{path}: not an mpicov result: it is an HDF5 file of another kind")
    if (version := file.attrs["format_version"]) > VERSION:
        raise InputError(
            f"{path}: a newer mpicov wrote this result (format {version}; this one reads up to "
            f"{VERSION}); upgrade mpicov"
        )


def _write_state(file: h5py.File, result: Result) -> None:
    run = {name: getattr(result, name) for name in _RUN}
    for name, value in [("run", run), ("job", result.job), ("statistics", result.statistics)]:
        file[name] = json.dumps(value, default=_plain)
    for name, sums in zip(_SUMS, result.triangles(result.sums), strict=True):
        dataset = file.create_dataset(name, sums.shape, "f8")
        for index, sample in enumerate(sums if sums.size else []):  # no copy of the whole
            dataset[index] = sample
    file["samples/batches"] = np.asarray(result.batches, dtype=np.int64)
    file["samples/skipped"] = np.asarray(result.skipped, dtype=np.int64)
    if result.selection is not None:
        file["selection"] = result.selection
    if blend := result.blend:
        file["blend"] = blend.maps
        file["blend"].attrs.update(source=blend.source, rescaled=blend.rescaled)
    for name in _GROUPS:
        file.create_group(name).update(getattr(result, name))


def _write_matrices(file: h5py.File, result: Result, *, precision: bool) -> None:
    """Write what a reader with h5py alone needs. `load` works it out afresh."""
    file.update(rows=result.rows, powers=result.powers, q_powers=result.q_powers)
    file["terms"] = result.terms
    file["covariance"] = result.covariance()
    if result.blend:
        file["plain_covariance"] = result.plain.covariance()
    file.attrs.update(delta=result.delta, n_eff=result.n_eff)
    if result.n_jackknife_rows:
        file["jackknife_covariance"] = result.jackknife_covariance()
    if precision and result.inverse:
        file.update(precision=result.inverse.precision, d_matrix=result.inverse.d_matrix)
        file.attrs["n_eff_determinant"] = result.n_eff_determinant


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return {field.name: getattr(value, field.name) for field in fields(value)}


def _read_state(file: h5py.File) -> Result:
    run = json.loads(file["run"][()])
    run |= {name: tuple(run[name]) for name in ("tracers", "seeds", "history")}
    run |= {name: {key: item[...] for key, item in file[name].items()} for name in _GROUPS}
    if stored := run.get("shot_noise"):
        lists = {key: tuple(value) for key, value in stored.items() if isinstance(value, list)}
        run["shot_noise"] = ShotNoise(**stored | lists)
    if (maps := file.get("blend")) is not None:
        run["blend"] = Blend(maps[...], maps.attrs["source"], bool(maps.attrs["rescaled"]))
    packed = file.attrs["format_version"] > 1  # format 1 holds whole matrices
    shapes = [file[name].shape for name in _SUMS]
    size = sum(n_terms * (n if packed else packed_size(n)) for _, n_terms, n, *_ in shapes)
    result = Result(
        **run,
        statistics=_read_statistics(json.loads(file["statistics"][()])),
        job=json.loads(file["job"][()]),
        sums=np.empty((len(file["samples/batches"]), size)),
        batches=file["samples/batches"][...],
        skipped=file["samples/skipped"][...],
        selection=file["selection"][...] if "selection" in file else None,
    )
    for name, sums in zip(_SUMS, result.triangles(result.sums), strict=True):
        for index, sample in enumerate(sums if sums.size else []):
            stored = file[name][index]
            sample[:] = stored if packed else pack((stored + stored.mT) / 2)
    return result


def _read_statistics(stored: dict[str, Any]) -> Statistics:
    for name, kind in [("two_point", TwoPoint), ("three_point", ThreePoint)]:
        if binning := stored[name]:
            lists = {key: value for key, value in binning.items() if isinstance(value, list)}
            typed = {k: tuple(v) if k == "ells" else np.array(v) for k, v in lists.items()}
            stored[name] = kind(**binning | typed)
    return Statistics(**stored)
