"""An in-process LRU cache, bounded by bytes."""

from collections import OrderedDict
from collections.abc import Hashable
from typing import Generic, TypeVar

T = TypeVar("T")


class LruCache(Generic[T]):
    """A least-recently-used cache that always keeps its latest entry, even one above the limit.

    It is for the event loop's thread only.
    """

    def __init__(self, most_bytes: int) -> None:
        self._most_bytes = most_bytes
        self.size = 0
        self._items: OrderedDict[Hashable, tuple[T, int]] = OrderedDict()

    def get(self, key: Hashable) -> T | None:
        if key not in self._items:
            return None
        self._items.move_to_end(key)
        return self._items[key][0]

    def put(self, key: Hashable, item: T, size: int) -> None:
        if key in self._items:
            self.size -= self._items.pop(key)[1]
        self._items[key] = item, size
        self.size += size
        while self.size > self._most_bytes and len(self._items) > 1:
            _, (_, freed) = self._items.popitem(last=False)
            self.size -= freed
