"""Finding and calling the code that a configuration names, which may be a user's own."""

import inspect
import sys
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

from fyinv.errors import FyinvError, InputError


def find_own_code() -> None:
    """Let a ``_target_`` name a module in the working folder. It comes last, so that it can hide no library."""
    if (folder := str(Path.cwd())) not in sys.path:
        sys.path.append(folder)


def outside(*modules: str) -> list[str]:
    """Return those of the modules that are not fyinv's."""
    return [module for module in modules if not module.startswith("fyinv.")]


def module_of(target: str) -> str:
    return str(getattr(resolve_name(target), "__module__", target))


def target_of(settings: dict[str, Any]) -> Any:
    try:
        return resolve_name(settings["_target_"])
    except (KeyError, TypeError, ValueError, ImportError, AttributeError) as error:
        raise InputError(f"_target_ must name a class or function: {error}") from error


def arguments_of(settings: dict[str, Any], reserved: tuple[str, ...]) -> dict[str, Any]:
    return {key: value for key, value in settings.items() if key not in (*reserved, "_target_")}


def call(target: Callable[..., Any], arguments: dict[str, Any], *leading: Any) -> Any:
    check_call(target, arguments, *leading)
    return target(*leading, **arguments)


def check_call(target: Callable[..., Any], arguments: dict[str, Any], *leading: Any) -> None:
    try:
        inspect.signature(target).bind(*leading, **arguments)
    except TypeError as error:
        raise InputError(f"{getattr(target, '__name__', target)} {error}") from error


@contextmanager
def within(group: str) -> Iterator[None]:
    """Say which group an error comes from and, as it may be in a user's code, where."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{group}: {error}") from error
    except (FyinvError, OSError):
        raise
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)
        own = [frame for frame in frames if Path(frame.filename).parent == Path.cwd()]
        last = (own or frames)[-1]
        place = "" if isinstance(error, SyntaxError) else f" ({Path(last.filename).name}, line {last.lineno})"
        raise InputError(f"{group}: {type(error).__name__}: {error}{place}") from error
