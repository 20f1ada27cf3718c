"""Each format's sample with its lines cut, repeated and shuffled."""

import contextlib
import random
import time
import tracemalloc
import zlib

import fuzzing
import pytest
from curve_exports import CURVE_EXPORTS
from exports import EXPORTS
from plate_exports import ENDPOINTS, KINETICS

from steadfit import InputError
from steadfit.io.plates.programs import PROGRAMS
from steadfit.io.reading import FORMATS

SAMPLES = [
    *CURVE_EXPORTS.items(),
    *((name, export[0]) for name, export in EXPORTS.items()),
    ("glotaran", "A\nB\nTime explicit\nIntervalnr 3\n\t0\t1\t2\n400\t3\t2\t1\n450\t6\t4\t3\n"),
    *ENDPOINTS.items(),
    *KINETICS.items(),
]
# Far above what a sample's readings take, so only work that grows out of proportion reaches them.
MOST_SECONDS, MOST_BYTES = 60, 100_000_000


def damaged(rng, text):
    lines = text.splitlines(keepends=True)
    start = rng.randrange(len(lines))
    end = rng.randint(start + 1, len(lines))
    part = lines[start:end]
    yield "".join(lines[:end])[: -rng.randint(1, 5)]
    yield "".join(lines[:start] + lines[end:])
    yield "".join(lines[:start] + part[:3] * rng.choice([2, 3, 40]) + lines[start:])
    yield "".join(lines[:start] + rng.sample(part, len(part)) + lines[end:])


def test_every_text_format_has_a_sample():
    sampled = {name.partition(":")[0] for name, _ in SAMPLES}
    needs_two_files = {"Spinsolve T1-T2"}
    names = {own.name for own in FORMATS if not own.is_binary} | {own.name for own in PROGRAMS}
    assert names - sampled == needs_two_files


@pytest.mark.parametrize(("name", "text"), SAMPLES, ids=[name for name, _ in SAMPLES])
def test_the_outcome_is_a_reading_or_a_message(tmp_path, name, text):
    rng, start = random.Random(zlib.crc32(name.encode())), time.process_time()
    fuzzing.opened(tmp_path / "whole", text.encode())
    tracemalloc.start()
    try:
        for content in [*damaged(rng, text), *damaged(rng, text), text + "\n\t\t\n" * 300]:
            with contextlib.suppress(InputError):
                fuzzing.opened(tmp_path / "damaged", content.encode())
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < MOST_BYTES
    assert time.process_time() - start < MOST_SECONDS
