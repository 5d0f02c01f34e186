"""Progress bars on a terminal, and silence elsewhere."""

import sys
from collections.abc import Iterable
from typing import TypeVar

from tqdm import tqdm

Item = TypeVar("Item")


def progress(items: Iterable[Item], label: str, total: int | None = None) -> Iterable[Item]:
    return tqdm(items, desc=label, total=total, leave=False, delay=1, disable=None)


def tell(message: str) -> None:
    print(message, file=sys.stderr)
