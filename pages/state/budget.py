"""The memory and the seats that all visitors share."""

import math
import os
import threading
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from weakref import WeakSet

from koopcore.errors import InputError

MEGABYTE = 2**20
# A seat comes with this much, so the opening screen and a small file are never refused.
ALLOWANCE = 5 * MEGABYTE
_USUAL_MEMORY = 8000 * MEGABYTE
_PATIENCE_SECONDS = 60


class NoRoom(InputError):
    """Nothing is wrong with the data, but the server cannot hold it now."""


@dataclass(eq=False)
class Account:
    """What one visitor holds, as bytes by block. A block that several hold is counted once."""

    blocks: dict[int, int] = field(default_factory=dict)
    present: bool = True


class Budget:
    """An account is forgotten when nothing else refers to it."""

    def __init__(self, memory: int, seats: int, patience: float = _PATIENCE_SECONDS) -> None:
        self.memory, self.seats, self._patience = memory, seats, patience
        self._accounts: WeakSet[Account] = WeakSet()
        self._reserved: dict[object, int] = {}
        self._changed = threading.Condition()

    def accounts(self) -> list[Account]:
        with self._changed:
            return list(self._accounts)

    def admit(self, account: Account) -> bool:
        with self._changed:
            if account not in self._accounts:
                if sum(other.present for other in self._accounts) >= self.seats:
                    return False
                self._accounts.add(account)
            account.present = True
            return True

    def held(self, but: Account | None = None) -> int:
        accounts = (account for account in self.accounts() if account is not but)
        return sum({at: size for each in accounts for at, size in each.blocks.items()}.values())

    def reserve(self, account: Account, ticket: object, size: int, owed: bool = False) -> None:
        """Set `size` aside under `ticket`, in place of any less, or raise `NoRoom`.

        Work that fits, but not beside other work in hand, waits its turn. So does work that is
        `owed`, or that replaces something larger: it is never refused for what others hold.
        """

        def has_turn() -> bool:
            spare = self.memory - self.held(but=account)
            if size > max(spare, sum(account.blocks.values())) and not owed:
                raise NoRoom(self._shortage(size, spare))
            others = sum(self._reserved.values())
            return not others or self.held() + others + size <= self.memory

        with self._changed:
            if size <= (before := self._reserved.get(ticket, 0)) or size <= ALLOWANCE:
                return
            # Two that each kept a part while they waited for the rest would wait for ever.
            self.release(ticket)
            try:
                if not self._changed.wait_for(has_turn, self._patience):
                    raise NoRoom("The server is busy with other people's data. Try again shortly.")
                before = size
            finally:
                self._reserved[ticket] = before

    def release(self, ticket: object) -> None:
        with self._changed:
            self._reserved.pop(ticket, None)
            self._changed.notify_all()

    def _shortage(self, size: int, spare: int) -> str:
        needs = f"It needs about {math.ceil(size / MEGABYTE):,} MB of memory, and the server"
        if size > self.memory:
            return (
                f"{needs} has {self.memory // MEGABYTE:,} MB for everyone. "
                "Use less data, or run koopcore on your own computer."
            )
        return (
            f"{needs} has {max(spare, 0) // MEGABYTE:,} MB to spare. "
            "Use less data, or try again a few minutes after someone has left."
        )


def from_environment() -> Budget:
    """The other half is for Python, the pool's processes, shared examples and passing peaks."""
    memory = _setting("KOOPCORE_MEMORY_MB") * MEGABYTE or usable_memory() // 2
    return Budget(memory, _setting("KOOPCORE_VISITORS") or max(memory // (2 * ALLOWANCE), 10))


def _setting(name: str) -> int:
    text = os.environ.get(name, "").strip()
    if text and not (text.isdecimal() and int(text)):
        raise InputError(f"The server's {name} must be a whole number above 0, or else unset.")
    return int(text or 0)


def usable_memory(root: Path = Path("/")) -> int:
    """The least of the machine's memory, its control groups' limits and the free address space."""
    limits = []
    with suppress(AttributeError, ValueError, OSError):  # Windows does not say.
        limits.append(os.sysconf("SC_PHYS_PAGES") * (page := os.sysconf("SC_PAGE_SIZE")))
        taken = int((root / "proc/self/statm").read_text().split()[0]) * page
        space = (root / "proc/self/limits").read_text().partition("Max address space")[2]
        limits.append(max(int(space.split()[0]) - taken, 0))
    for path in _group_limits(root):
        with suppress(ValueError, OSError):
            limits.append(int(path.read_text()))
    return min(limits, default=_USUAL_MEMORY)


def _group_limits(root: Path) -> list[Path]:
    """In either version of cgroups, for this process's group and each one above it."""
    files = {"": "memory.max", "memory": "memory.limit_in_bytes"}
    paths = []
    with suppress(OSError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, kind, name = line.split(":", 2)
            if kind in files:
                groups = (group_path := Path(name.lstrip("/")), *group_path.parents)
                paths += [root / "sys/fs/cgroup" / kind / group / files[kind] for group in groups]
    return paths
