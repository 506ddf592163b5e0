"""Random numbers that depend on the trial, and not on which process runs it or when."""

import dis
import random
import zlib
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from types import CodeType, FunctionType
from typing import Any

import numpy as np
from numpy.random import Generator, RandomState, SeedSequence

from mplib.experiments.user_code.labels import closure_of

GENERATORS = (Generator, RandomState, random.Random)


def generators_of(value: Any) -> list[Any]:
    """Return the generators among a function's own globals, closure, defaults and arguments."""
    held = list(getattr(value, "__dict__", {}).values())
    if isinstance(value, partial):
        held += [*value.args, *value.keywords.values(), *generators_of(value.func)]
    elif isinstance(value, FunctionType):
        space = value.__globals__
        held += [space[name] for name in sorted(_names(value.__code__)) if name in space]
        held += [*closure_of(value), *(value.__defaults__ or ())]
        held += (value.__kwdefaults__ or {}).values()
    return list({id(each): each for each in held if isinstance(each, GENERATORS)}.values())


def _names(code: CodeType) -> set[str]:
    """Return the global names in some code, and in its comprehensions and inner functions."""
    steps = dis.get_instructions(code)
    names = {step.argval for step in steps if step.opname == "LOAD_GLOBAL"}
    return names.union(*(_names(c) for c in code.co_consts if isinstance(c, CodeType)))


def seed_of(*key: object) -> SeedSequence:
    """Return a seed that depends on the text of each part of a key."""
    return SeedSequence([zlib.crc32(repr(part).encode()) for part in key])


@contextmanager
def seeded(key: tuple[object, ...], generators: Sequence[Any]) -> Iterator[None]:
    """Seed generators, or the modules `np.random` and `random`, and restore them afterwards."""
    with ExitStack() as restore:
        for place, generator in enumerate(generators):
            seed = seed_of("held", place, *key)
            if isinstance(generator, Generator):
                bits = generator.bit_generator
                restore.callback(setattr, bits, "state", bits.state)
                bits.state = type(bits)(seed).state
            elif isinstance(generator, RandomState) or generator is np.random:
                restore.callback(generator.set_state, generator.get_state(legacy=False))
                generator.seed(int(seed.generate_state(1)[0]))
            elif not isinstance(generator, random.SystemRandom):
                restore.callback(generator.setstate, generator.getstate())
                generator.seed(int(seed.generate_state(1)[0]))
        yield
