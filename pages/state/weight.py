"""How much memory something keeps alive."""

import gc
import sys
from types import FrameType, FunctionType, ModuleType
from typing import Any

from koopcore.models.model import Model

# The program itself, through which everything else could be reached.
_COMMON = (type, ModuleType, FunctionType, FrameType, Model)
_LARGE = 2**16


def blocks_of(root: object, owner: int) -> dict[int, int]:
    """Bytes by address for each large block that `root` leads to, and under `owner` the rest."""
    blocks, seen = {owner: 0}, {id(root): root}
    waiting: list[Any] = [root]
    while waiting:
        item = waiting.pop()
        size, at, parts = sys.getsizeof(item), id(item), gc.get_referents(item)
        library = str(type(item).__module__).partition(".")[0]
        if library == "numpy":  # The collector does not look into arrays.
            parts = [getattr(item, "base", None)]
            if getattr(item, "dtype", None) == "O" and hasattr(item, "flat"):
                parts += item.flat
        elif library == "pyarrow":  # Arrays and their slices share buffers.
            if hasattr(item, "address"):
                size, at, parts = item.size, item.address, []
            elif hasattr(item, "chunks") or hasattr(item, "buffers"):
                size, parts = 0, item.chunks if hasattr(item, "chunks") else item.buffers()
        elif library in ("streamlit", "sympy", "threading", "loky"):
            parts = []
        if size >= _LARGE:
            blocks[at] = max(size, blocks.get(at, 0))
        else:
            blocks[owner] += size
        for part in parts:
            if id(part) not in seen and not isinstance(part, _COMMON):
                seen[id(part)] = part
                waiting.append(part)
    return blocks
