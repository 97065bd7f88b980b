"""Threads of our own, and holding BLAS to one for a while."""

import ctypes
import re
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")
CONTROLS = [
    (f"{prefix}openblas_get_num_threads{suffix}", f"{prefix}openblas_set_num_threads{suffix}")
    for prefix in ("", "scipy_")
    for suffix in ("", "64_")
] + [("MKL_Get_Max_Threads", "MKL_Set_Num_Threads")]


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Rounding depends on the thread count, and an optimiser magnifies it. Small factorisations also gain nothing."""
    earlier: list[tuple[Any, int]] = []
    with suppress(OSError):  # without /proc, the thread count stays as it is
        for path in set(re.findall(r"/.*/lib\w*(?:openblas|mkl_rt)[^/\n]*", Path("/proc/self/maps").read_text())):
            library = ctypes.CDLL(path)
            earlier += [(library[put], library[get]()) for get, put in CONTROLS if hasattr(library, put)]
    try:
        for put, _ in earlier:
            put(1)
        yield
    finally:
        for put, count in earlier:
            put(count)


def map_in_threads(work: Callable[[Item], Result], items: Iterable[Item], threads: int) -> list[Result]:
    if threads == 1:
        return list(map(work, items))
    with one_blas_thread(), ThreadPoolExecutor(threads) as pool:
        return list(pool.map(work, items))
