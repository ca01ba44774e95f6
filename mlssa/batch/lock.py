"""One run at a time on a journal, also where the file system has no working `flock`.

Lustre and NFS may be mounted so that `flock` fails, or holds on one host alone. So beside the
system's lock, a run holds a lease: a file that names its process, and that it keeps renewing. A run
checks its lease before each write, so one that was suspended and has lost it stops.
"""

from __future__ import annotations

import contextlib
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path

from filelock import FileLock, SoftFileLease, Timeout

from mlssa.errors import MlssaWarning, StorageError

# A lease expires when it has not been renewed for this long. That outlasts a stall of the network,
# yet delays a requeued job little. All runs must agree on it, whatever their version.
_LEASE_SECONDS = 10.0


@contextlib.contextmanager
def locked(journal: Path) -> Iterator[Callable[[], None]]:
    """Yields a function to call before each write. It raises if the lock has been lost."""
    journal.parent.mkdir(parents=True, exist_ok=True)
    system_lock = FileLock(f"{journal}.lock", blocking=False, fallback_to_soft=False)
    lease = SoftFileLease(f"{journal.absolute()}.owner", lease_duration=_LEASE_SECONDS)

    def check() -> None:
        if (owner := lease.owner) is None or owner.token != lease.token:
            raise StorageError(
                f"this run has lost its lock on {journal}: it was deleted, or another run took "
                "over while this one was suspended. The rows stored so far are safe. Run the same "
                "again to resume."
            )

    with contextlib.ExitStack() as held:
        try:
            held.enter_context(system_lock)
        except Timeout:
            raise _in_use(journal, lease) from None
        except OSError:
            pass  # the file system has no `flock`
        try:
            # A moment is enough to take over from a process that has died on this host.
            held.enter_context(lease.acquire(timeout=1))
        except Timeout:
            held.enter_context(_awaited(journal, lease))
        yield check


def _awaited(journal: Path, lease: SoftFileLease) -> contextlib.AbstractContextManager[object]:
    message = (
        f"the lock {lease.lock_file} of {_owner(lease)} may be stale. This run takes it over after "
        f"{_LEASE_SECONDS:.0f} s without a renewal. If that run has ended, delete the file to go "
        "on at once."
    )
    warnings.warn(message, MlssaWarning, stacklevel=1)
    try:
        return lease.acquire(timeout=_LEASE_SECONDS)
    except Timeout:
        raise _in_use(journal, lease) from None


def _in_use(journal: Path, lease: SoftFileLease) -> StorageError:
    return StorageError(
        f"another run ({_owner(lease)}) is using {journal}. Let it finish, or choose another name."
    )


def _owner(lease: SoftFileLease) -> str:
    owner = lease.owner
    return f"process {owner.pid} on {owner.hostname}" if owner else "an unknown process"
