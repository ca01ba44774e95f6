"""Compiled kernels on disk, each named by a digest of all that went into it."""

from __future__ import annotations

import contextlib
import functools
import hashlib
import importlib.machinery
import importlib.util
import platform
import re
import shutil
import sysconfig
import tempfile
import threading
from dataclasses import dataclass, field
from pathlib import Path

from mlssa._version import __version__
from mlssa.budgets import MOST_OPTIONAL_WORK, UNITS_PER_SECOND
from mlssa.codegen import compiler
from mlssa.files import cache_folder

Addresses = tuple[int, int, int, int]

# An entry's name ends with a digest of its bytes, which shows damage before it is loaded.
_ENTRY = re.compile(r"[0-9a-f]{32}-[0-9a-f]{16}\.so")


@dataclass(frozen=True)
class CacheInfo:
    path: Path
    entries: int
    bytes: int


def cache_info() -> CacheInfo:
    """Say where the compiled rate laws of models are kept, and how much room they take.

    The environment variable `MLSSA_CACHE_DIR` moves the cache.

    Returns:
        An object with the folder as `path`, the number of files as `entries`, and their total size
            as `bytes`.

    Examples:
        >>> import mlssa
        >>> info = mlssa.cache_info()
        >>> print(f"Cached: {info.entries} files, {info.bytes} bytes")
        Cached: ... files, ... bytes
    """
    sizes = [entry.stat().st_size for entry in _entries(_folder())]
    return CacheInfo(_folder(), len(sizes), sum(sizes))


def clear_cache() -> int:
    """Delete the compiled rate laws. Each model is compiled again when it is next needed.

    Downloads from BioModels are kept.

    Returns:
        The number of files that were deleted.

    Examples:
        >>> import mlssa
        >>> deleted = mlssa.clear_cache()
        >>> mlssa.cache_info().entries
        0
    """
    entries = _entries(_folder())
    for entry in entries:
        entry.unlink(missing_ok=True)
    return len(entries)


@dataclass(frozen=True)
class Entry:
    """One kernel, which may or may not be in the cache yet."""

    folder: Path
    key: str
    source: str = field(compare=False, repr=False)
    instruction_set: str

    @classmethod
    def of(cls, source: str, instruction_set: str) -> Entry:
        parts = (source, _toolchain(), compiler.compile_flags(instruction_set))
        key = hashlib.sha256(repr(parts).encode()).hexdigest()[:32]
        return cls(_folder(), key, source, instruction_set)

    def load(self) -> Addresses | None:
        for library in _entries(self.folder):
            if library.name.startswith(self.key):
                with contextlib.suppress(OSError, compiler.CompileError):
                    if library.name == self._name(library):
                        return _load_here_or_from_a_copy(library)
                    library.unlink()
        return None

    def build(self, cancelled: threading.Event) -> Addresses:
        """Build it in the cache, or failing that for this process alone. Raises `CompileError`."""
        compiler.c_compiler()
        with contextlib.suppress(OSError, compiler.CompileError):
            self.folder.mkdir(parents=True, exist_ok=True)
            with self._lock(cancelled):
                return self.load() or self._build_in_cache(cancelled)
        try:
            with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
                return _load(self._compile(scratch, cancelled))
        except OSError as error:
            raise compiler.FolderError(f"no folder could be written ({error})") from None

    def _lock(self, cancelled: threading.Event) -> contextlib.AbstractContextManager[object]:
        """Wait a while for another process that builds the same kernel."""
        from filelock import FileLock

        lock = FileLock(self.folder / f"{self.key}.lock", fallback_to_soft=False)
        try:
            return lock.acquire(
                MOST_OPTIONAL_WORK / UNITS_PER_SECOND, cancel_check=cancelled.is_set
            )
        except OSError:  # An entry appears whole, so the lock only saves work.
            return contextlib.nullcontext()

    def _build_in_cache(self, cancelled: threading.Event) -> Addresses:
        with tempfile.TemporaryDirectory(dir=self.folder, ignore_cleanup_errors=True) as scratch:
            library = self._compile(scratch, cancelled)
            return _load_here_or_from_a_copy(library.replace(self.folder / self._name(library)))

    def _compile(self, scratch: str, cancelled: threading.Event) -> Path:
        return compiler.build(self.source, self.instruction_set, Path(scratch), cancelled)

    def _name(self, library: Path) -> str:
        return f"{self.key}-{hashlib.sha256(library.read_bytes()).hexdigest()[:16]}.so"


def _folder() -> Path:
    return cache_folder("kernels")


def _entries(folder: Path) -> list[Path]:
    try:
        return [entry for entry in folder.iterdir() if _ENTRY.fullmatch(entry.name)]
    except OSError:
        return []


@functools.cache
def _toolchain() -> str:
    from Cython import __version__ as cython_version

    headers = [path.read_bytes() for path in sorted(compiler.HEADERS.glob("*.h"))]
    abi = sysconfig.get_config_var("EXT_SUFFIX")
    parts = (__version__, cython_version, abi, platform.machine(), headers)
    return hashlib.sha256(repr(parts).encode()).hexdigest()


def _load_here_or_from_a_copy(library: Path) -> Addresses:
    """A folder that is mounted `noexec` can still keep kernels."""
    with contextlib.suppress(compiler.FolderError):
        return _load(library)
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        return _load(Path(shutil.copy(library, scratch)))


def _load(library: Path) -> Addresses:
    loader = importlib.machinery.ExtensionFileLoader(compiler.MODULE, str(library))
    spec = importlib.machinery.ModuleSpec(compiler.MODULE, loader, origin=str(library))
    try:
        module = importlib.util.module_from_spec(spec)
        loader.exec_module(module)
    except ImportError as error:
        raise compiler.FolderError(f"the kernel could not be loaded ({error})") from None
    return module.addresses()
