"""What a function's code mentions."""

from collections.abc import Iterator
from types import CodeType


def blocks_of(code: CodeType) -> Iterator[CodeType]:
    """The code, and that of each function or comprehension within it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from blocks_of(constant)


def names_in(function: object) -> set[str]:
    """The global names and the attributes that it mentions."""
    code = getattr(function, "__code__", None)
    return {name for part in blocks_of(code) for name in part.co_names} if code else set()
