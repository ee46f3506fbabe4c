"""Caches that threads can share, in which one slow result holds up no other."""

import functools
import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import TYPE_CHECKING, Any, TypeVar

T = TypeVar("T")


class cached_property(functools.cached_property[T]):  # noqa: TID251
    """Before Python 3.12, the standard one holds a single lock for all instances as it computes."""

    if not TYPE_CHECKING:  # The inherited signature is the right one.

        def __get__(self, instance: Any, owner: type | None = None) -> Any:
            if instance is None:
                return self
            return vars(instance).setdefault(self.attrname, self.func(instance))


class Memo:
    """Keeps the most recently used results, up to a total `capacity`.

    Each result counts as `weigh(result)`, 1 by default. The newest is always kept.
    """

    def __init__(self, capacity: int, weigh: Callable[[Any], int] | None = None) -> None:
        self._capacity = capacity
        self._weigh = weigh
        self._items: OrderedDict[Hashable, tuple[Any, int]] = OrderedDict()
        self._lock = threading.Lock()

    def __contains__(self, key: Hashable) -> bool:
        return key in self._items

    def get(self, key: Hashable, compute: Callable[[], T]) -> T:
        with self._lock:
            if key in self._items:
                self._items.move_to_end(key)
                return self._items[key][0]
        value = compute()
        with self._lock:
            self._items[key] = (value, self._weigh(value) if self._weigh else 1)
            total = sum(w for _, w in self._items.values()) if self._weigh else len(self._items)
            while total > self._capacity and len(self._items) > 1:
                total -= self._items.popitem(last=False)[1][1]
        return value

    def shelf(self, name: str, capacity: int, weigh: Callable[[Any], int] | None = None) -> "Memo":
        """A cache within this one, so that many results of one kind push out no others."""
        return self.get(name, lambda: Memo(capacity, weigh))

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        # A copy sent to another process starts empty: locks do not travel.
        return Memo, (self._capacity, self._weigh)
