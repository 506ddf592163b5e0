"""What a sweep ran on: the versions, the commits and the hardware, recorded beside its table."""

import json
import os
import platform
import subprocess
from contextlib import suppress
from datetime import UTC, datetime
from importlib.metadata import version
from itertools import chain, count
from pathlib import Path

from threadpoolctl import ThreadpoolController

import mplib
from mplib.base.writing import replace_file

# The one key of a record. It also tells our file from one of the user's with that name.
SWEEPS = "mplib_sweeps"


def environment() -> dict[str, object]:
    """Describe the versions and the hardware of this run."""
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    models = (line.split(":")[1].strip() for line in lines if line.startswith("model name"))
    blas = ThreadpoolController().select(user_api="blas").info()
    packages = ("numpy", "scipy", "scikit-learn", "pandas", "joblib")
    return {
        "processor": next(models, platform.processor()),
        "cores": os.cpu_count(),
        "system": f"{platform.system()} {platform.machine()}",
        "blas": sorted({f"{b['internal_api']} {b['version']}" for b in blas}),
        "python": platform.python_version(),
        "mplib-tiling": mplib.__version__,
    } | {name: version(name) for name in packages}


def record_sweep(table: Path, runs: int, on_cluster: bool) -> None:
    """Add an entry to the JSON file beside a table, for a sweep that is about to compute runs."""
    entry = {"started": datetime.now(UTC).isoformat(timespec="seconds"), "runs": runs}
    # The hardware is that of this computer, and on a cluster not that of the workers.
    entry |= {"on_cluster": on_cluster} | environment()
    checkout = Path(mplib.__file__).parents[1]
    entry["mplib_commit"] = _commit(checkout) if (checkout / ".git").exists() else None
    entry["working_folder_commit"] = _commit(Path.cwd())
    if records := sweep_records(table):
        path, earlier = records[0], json.loads(records[0].read_bytes())[SWEEPS]
    else:
        names = chain([table.stem], (f"{table.stem}_{number}" for number in count(2)))
        paths = (table.with_name(f"{name}.json") for name in names)
        path, earlier = next(path for path in paths if not os.path.lexists(path)), []
    replace_file(path, (json.dumps({SWEEPS: [*earlier, entry]}, indent=2) + "\n").encode())


def sweep_records(table: Path) -> list[Path]:
    """Return the files beside a table that `record_sweep` wrote."""
    records = []
    for path in sorted(table.parent.glob(f"{table.stem}*.json")):
        with suppress(OSError, ValueError, KeyError, TypeError):
            if isinstance(json.loads(path.read_bytes())[SWEEPS], list):
                records.append(path)
    return records


def _commit(folder: Path) -> str | None:
    """Return the commit of the repository around a folder, with "-dirty" if it has changes."""
    command = ["git", "describe", "--always", "--dirty", "--abbrev=40", "--exclude=*"]
    try:
        return (
            subprocess.run(command, cwd=folder, capture_output=True, text=True).stdout.strip()
            or None
        )
    except OSError:  # no git
        return None
