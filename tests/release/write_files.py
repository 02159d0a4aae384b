"""Pin a release: `python write_files.py FOLDER`, with a checkout of that release on PYTHONPATH.

FOLDER is named after the release's commit, and holds its jobs. Each job leaves NAME.checkpoint.h5,
from a run that Ctrl-C ended, and NAME.finished.h5, which is that checkpoint carried on. Results
that are there already are kept. values.npz holds what the release reads from them, and
interface.json its functions, classes, commands and job keys.
"""

import contextlib
import inspect
import json
import pkgutil
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import time
import typing
from pathlib import Path

import numpy as np

import mpicov

MORE_BATCHES = 48

# What the manuals name, and the classes that those functions return.
DOCUMENTED = {
    "mpicov": "load run compute data_vector CorrelationTable Result",
    "mpicov.formats.result_file": "save",
    "mpicov.results.calibration": "fit_jackknife fit_mocks fit_matrix Calibration",
    "mpicov.results.collapsing": "collapse",
    "mpicov.results.combining": "combine",
    "mpicov.results.comparison": "compare_mocks compare_results compare_matrix Comparison Score",
    "mpicov.results.cuts": "cut select project compress",
    "mpicov.results.merging": "merge",
    "mpicov.results.pictures.panels": "save_overview",
}
BEFORE_THE_RUNS = {
    "8621bef": ["measure jackknife.toml", "measure joint.toml"],
    "b444b5e": [
        *(f"measure {job}.toml" for job in ("jackknife", "joint", "short")),
        "measure joint.toml mock_1.npy mock_2.npy mock_3.npy",
    ],
}
AFTER_THE_RUNS = {
    "b444b5e": [
        "cut short.finished.h5 --r-max 4 --wp -o cut.derived.h5",
        "collapse box.finished.h5 --weight a=2 -o collapsed.derived.h5",
        "run jackknife.toml --seed 7 -o second.h5",
        "merge jackknife.finished.h5 second.h5 -o merged.derived.h5",
    ]
}


def results(folder):
    kinds = ("checkpoint", "finished", "derived")
    return [path for kind in kinds for path in sorted(folder.glob(f"*.{kind}.h5"))]


def members(kind):
    return sorted({name for name in [*dir(kind), *kind.__dataclass_fields__] if name[0] != "_"})


def values(result):
    """Return the numbers that a user can read from a result, by name."""
    found = {"covariance_at_2": result.covariance(2.0), "alpha": list(result.alpha.values())}
    # The layout of `sums` belongs to the file's format, and the tests read those groups with h5py.
    for name in set(members(type(result))) - {"sums", "alpha", "setup", "survey"}:
        with contextlib.suppress(mpicov.InputError):  # as for a jackknife that the job lacks
            value = getattr(result, name)
            if callable(value) and _needs_no_argument(value):
                value = value()
            if isinstance(value, np.ndarray) and value.dtype.names:
                found |= {f"{name}_{field}": value[field] for field in value.dtype.names}
            elif isinstance(value, np.ndarray | float | int):
                found[name] = value
    found |= {f"measured_{name}": value for name, value in result.measured.items()}
    if "three_point" in result.job:
        found["covariance_at_two_alphas"] = result.covariance(1.5, three_point_alpha=0.7)
    if "non_gaussian" in result.job:
        found["covariance_at_another_q"] = result.covariance(q=0.2)
    return found


def _needs_no_argument(function):
    return all(p.default is not p.empty for p in inspect.signature(function).parameters.values())


def _arguments(function):
    """Return a function's arguments as Python writes them, without annotations."""
    parameters = inspect.signature(function).parameters.values()
    bare = [p.replace(annotation=p.empty) for p in parameters]
    return str(inspect.Signature(bare))[1:-1]


def job_keys(kind=None):
    """Return the dotted name of every key of a job file, but for the names of tracers."""
    kind = kind or pkgutil.resolve_name("mpicov.job.schema:Job")
    keys = {key for part in typing.get_args(kind) if part for key in job_keys(part)}
    for name, field in getattr(kind, "model_fields", {}).items():
        keys |= {name, *(f"{name}.{key}" for key in job_keys(field.annotation))}
    return keys


def _interface():
    from typer.main import get_command

    from mpicov.cli.app import app

    signatures, classes = {}, {}
    for module, names in DOCUMENTED.items():
        for name in (f"{module}:{name}" for name in names.split()):
            with contextlib.suppress(ImportError, AttributeError):  # a later release added it
                item = pkgutil.resolve_name(name)
                if inspect.isfunction(item) or item is mpicov.CorrelationTable:
                    signatures[name] = _arguments(item)
                if isinstance(item, type):
                    classes[name] = " ".join(members(item))
                    for member, method in inspect.getmembers(item, inspect.isfunction):
                        if member[0] != "_":
                            signatures[f"{name}.{member}"] = _arguments(method)
    commands = {
        name: " ".join(flag for p in command.params for flag in p.opts if flag[0] == "-")
        for name, command in get_command(app).commands.items()
    }
    keys = " ".join(sorted(job_keys()))
    return {"signatures": signatures, "members": classes, "commands": commands, "keys": keys}


def _in_the_cube(points):
    return np.float32(points * [120, 120, 120, 1] + [500, 0, 0, 0.5])


def write_many_randoms(folder):
    """These are too many to keep. numpy promises that RandomState's numbers never change."""
    points = np.random.RandomState(0).random_sample((42_000, 4))
    np.save(folder / "many_randoms.npy", _in_the_cube(points))


def _write_inputs(folder):
    """400 galaxies, a quarter of them near another, and 1600 randoms in a distant cube."""
    rng = np.random.default_rng(0)
    galaxies, randoms = rng.random((400, 4)), rng.random((1600, 4))
    galaxies[300:, :3] = (galaxies[:100, :3] + rng.normal(0, 0.05, (100, 3))) % 1
    mocks = {f"mock_{n}": rng.random((400, 4)) for n in (1, 2, 3)}
    for name, points in {"galaxies": galaxies, "randoms": randoms, **mocks}.items():
        np.save(folder / f"{name}.npy", _in_the_cube(points))
    write_many_randoms(folder)
    r = np.arange(1.0, 120, 3)
    np.savetxt(folder / "xi.txt", np.column_stack([r, 0.5 * np.exp(-r / 12)]), "%.6g")


def _interrupt_once_saved(output):
    while not (output.exists() and mpicov.load(output).batches.sum() >= 24):
        time.sleep(0.02)
    signal.raise_signal(signal.SIGINT)


def _run(job):
    output = job.with_suffix(".h5")
    threading.Thread(target=_interrupt_once_saved, args=[output], daemon=True).start()
    with contextlib.suppress(KeyboardInterrupt):
        mpicov.run(job, stop={"seconds": 600}, checkpoint_seconds=0.1)
    shutil.copy(output, job.with_suffix(".checkpoint.h5"))
    mpicov.run(job, stop={"batches": int(mpicov.load(output).batches.sum()) + MORE_BATCHES})
    output.rename(job.with_suffix(".finished.h5"))


def _commands(lines):
    for line in lines:
        subprocess.run([sys.executable, "-m", "mpicov", *line.split()], check=True)


def _write_results(release):
    with tempfile.TemporaryDirectory() as name, contextlib.chdir(name):
        folder = shutil.copytree(release, Path(), dirs_exist_ok=True)
        _write_inputs(folder)
        _commands(BEFORE_THE_RUNS[release.name])
        for job in sorted(folder.glob("*.toml")):
            _run(job)
        _commands(AFTER_THE_RUNS.get(release.name, []))
        unkept = shutil.ignore_patterns("many_randoms.npy", "second.h5")
        shutil.copytree(folder, release, ignore=unkept, dirs_exist_ok=True)


def main(release):
    if not results(release):
        _write_results(release)
    read = {path.stem: values(mpicov.load(path)) for path in results(release)}
    flat = {f"{stem}.{key}": value for stem in read for key, value in sorted(read[stem].items())}
    np.savez_compressed(release / "values.npz", **flat)
    (release / "interface.json").write_text(json.dumps(_interface(), indent=1) + "\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve())
