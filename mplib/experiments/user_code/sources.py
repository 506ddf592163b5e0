"""Load a function that is named as "file.py:name" or "module:name", with ordinary imports."""

import sys
import sysconfig
from collections import Counter
from collections.abc import Iterable
from importlib import import_module, invalidate_caches
from pathlib import Path
from types import ModuleType
from typing import Any

from mplib.experiments.user_code.regressors import is_regressor

STANDARD_LIBRARY = sysconfig.get_path("stdlib")


class Source:
    """A named function, and the folders in which its imports should be found."""

    def __init__(self, text: str) -> None:
        self.module, _, self.name = text.rpartition(":")
        self.file = None
        if self.module.endswith(".py"):
            self.file = Path(self.module).expanduser().resolve()
        self.text = f"{self.file or self.module}:{self.name}"
        self._folders = [str(self.file.parent if self.file else Path.cwd())]
        self._checked: set[str] = set()

    def load(self) -> Any:
        """Run the file as it is now, or import the module, and return the function."""
        invalidate_caches()
        # As for a script, its own folder is searched first.
        sys.path[:] = dict.fromkeys([self._folders[0], *sys.path])
        before = Counter(sys.path)
        try:
            module = _run(self.file) if self.file else import_module(self.module)
        except Exception as error:
            self.check_imports()  # another module of the same name is the likeliest cause
            cause = f"{type(error).__name__}: {error}"
            raise ValueError(f"{self.text!r} cannot be loaded: {cause}") from error
        self._folders += Counter(sys.path) - before
        self._checked.clear()
        self.check_imports()
        if not (callable(value := getattr(module, self.name, None)) or is_regressor(value)):
            raise ValueError(f"{self.file or self.module} has no function {self.name!r}.")
        return value

    def check_imports(self) -> None:
        """Refuse a helper that is hidden by another module of its name, since Python keeps one."""
        names = sys.modules.keys() - self._checked
        for name in names:
            imported = getattr(sys.modules.get(name), "__dict__", {}).get("__file__")
            if not imported or _is_installed(imported):
                continue
            own = _file_of(name, self._folders)
            if own and own != self.file and own != Path(imported).resolve():
                raise ValueError(
                    f"{self.text!r} would get {imported} in place of {own}, since Python has "
                    f"already imported a module {name!r}. Rename one of them, or run this function "
                    "in a new process."
                )
        self._checked |= names


def _run(file: Path) -> ModuleType:
    module = ModuleType("own_" + file.stem.replace(".", "_"))  # so that it hides no other
    module.__file__, sys.modules[module.__name__] = str(file), module
    exec(compile(file.read_bytes(), file, "exec", dont_inherit=True), vars(module))
    return module


def _file_of(module: str, folders: Iterable[str]) -> Path | None:
    places = (Path(folder, *module.split(".")) for folder in folders)
    files = (file for place in places for file in (place / "__init__.py", Path(f"{place}.py")))
    return next((file.resolve() for file in files if file.is_file()), None)


def _is_installed(file: str) -> bool:
    return file.startswith(STANDARD_LIBRARY) or "site-packages" in file or "dist-packages" in file
