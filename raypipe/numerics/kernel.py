"""The one decorator behind every compiled function, and the array types that kernels take."""

import logging
from collections.abc import Callable, Iterable
from functools import cache, cached_property, partial, update_wrapper
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from raypipe.numerics.fingerprint import fingerprint

Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Integers = NDArray[np.int64]
Rows = tuple[Floats, ...]  # columns of one length
Records = Any  # a structured array, or one of its records

# In a kernel `int` leaves a narrow integer narrow, and each width would be compiled anew.
wide: Callable[[Any], int] = np.int64  # type: ignore[assignment]

Function = TypeVar("Function", bound=Callable[..., Any])


@cache
def _numba() -> Any:
    """numba, imported when a kernel is first called. It says so when it has to compile."""
    import numba
    from numba.core import event

    class Notice(event.Listener):
        is_given = False

        def on_start(self, _: Any) -> None:
            if not self.is_given:
                self.is_given = True
                logging.getLogger("raypipe").info("Compiling kernels. They are kept, so this wait comes only once.")

        def on_end(self, _: Any) -> None:
            pass

    event.register("numba:compile", Notice())
    return numba


class _Kernel:
    """A function that is compiled in two forms, each when it is first needed.

    Only the form that Python calls has the code that unpacks its arguments, and is cached. For our nested records
    that code takes longer to compile than most kernels do, so the form that other kernels call goes without it.
    """

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        update_wrapper(self, function)
        self._function = function
        self._options = options | {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
        self.compiled_from = function, repr(self._options)  # for `fingerprint`

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return self._for_python(*arguments, **keywords)

    @cached_property
    def fingerprint(self) -> str:
        return fingerprint(self, _Kernel)

    @cached_property
    def _for_python(self) -> Any:
        dispatcher = _numba().njit(self._function, **self._options)
        from raypipe.numerics.kernel_cache import KernelCache

        name = f"{self._function.__module__.removeprefix('raypipe.')}.{self._function.__name__}"
        dispatcher._cache = KernelCache(name, self.fingerprint)
        dispatcher.compile = partial(dispatcher._cache.in_turn, dispatcher.compile)
        return dispatcher

    @cached_property
    def _for_kernels(self) -> Any:
        numba = _numba()
        dispatcher = numba.njit(self._function, no_cpython_wrapper=True, **self._options)
        typed = dispatcher.get_call_template

        def for_any_integer(arguments: Any, keywords: Any) -> Any:
            """numba would compile anew for each constant that a caller passes, such as a counter's first 0."""
            plain = [numba.int64 if isinstance(each, numba.types.IntegerLiteral) else each for each in arguments]
            return typed(tuple(plain), keywords)

        dispatcher.get_call_template = for_any_integer
        return dispatcher

    @property
    def _numba_type_(self) -> Any:
        """What numba takes this object for, where a kernel names it."""
        return self._for_kernels._numba_type_


def kernel(*, inline: bool = False, allocates: bool = False) -> Callable[[Function], Function]:
    """Compile a function: serial, free of the GIL, cached, and with strict IEEE arithmetic.

    Only a kernel that says `allocates` can make or return arrays. The others skip reference
    counting, which would cost more than their arithmetic.
    """

    def compile_lazily(function: Function) -> Function:
        return cast(Function, _Kernel(function, {"forceinline": inline, "_nrt": allocates}))

    return compile_lazily


def plain(values: ArrayLike) -> Floats:
    """As a kernel takes an array. It would be compiled anew for one that is strided or read-only."""
    array = np.asarray(values, float, order="C")
    return array if array.flags.writeable else array.copy()


def over_rows(fill: Callable[..., None], count: int, given: Iterable[ArrayLike], *more: Any) -> Any:
    """Use a kernel `fill(given, *more, results)` as a numpy function of some arrays, with so many results."""
    columns = [np.asarray(each, float) for each in given]
    if len({each.shape for each in columns}) > 1:
        columns = [each.copy() for each in np.broadcast_arrays(*columns)]
    results = tuple(np.empty(columns[0].size) for _ in range(count))
    fill(tuple(plain(each.ravel()) for each in columns), *more, results)
    return tuple(each.reshape(columns[0].shape)[()] for each in results)
