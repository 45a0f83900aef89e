"""Binary heaps with the largest key first, on a pair of arrays."""

from typing import Any

from regcore.arrays import Array
from regcore.kernels.jit import inline


@inline
def replace_top(keys: Array, items: Array, size: int, key: Any, item: Any) -> None:
    place = 0
    while 2 * place + 1 < size:
        child = 2 * place + 1
        if child + 1 < size:
            child += keys[child + 1] > keys[child]
        if keys[child] <= key:
            break
        keys[place], items[place] = keys[child], items[child]
        place = child
    keys[place], items[place] = key, item


@inline
def push(keys: Array, items: Array, size: int, key: Any, item: Any) -> None:
    """Add to a heap that holds `size` items and has room for one more."""
    place = size
    while place > 0 and keys[(place - 1) // 2] < key:
        parent = (place - 1) // 2
        keys[place], items[place] = keys[parent], items[parent]
        place = parent
    keys[place], items[place] = key, item
