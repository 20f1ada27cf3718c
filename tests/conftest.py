import json

import pytest
from click.testing import CliRunner
from hypothesis import settings
from support import noisy_decay, write_columns

from steadfit.cli.main import steadfit

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


@pytest.fixture
def run():
    """The command, in this process. A traceback fails the test."""
    return lambda *arguments, **keywords: CliRunner().invoke(
        steadfit, [*map(str, arguments)], catch_exceptions=False, **keywords
    )


@pytest.fixture
def run_json(run):
    def refuse(constant):
        raise AssertionError(f"{constant} is not JSON")

    def call(*arguments):
        outcome = run(*arguments, "--json")
        assert outcome.exit_code == 0, outcome.stderr
        return json.loads(outcome.stdout, parse_constant=refuse)

    return call


@pytest.fixture
def decay_file(tmp_path):
    t, y = noisy_decay(spikes=[4, 17])
    return write_columns(tmp_path / "decay.csv", t=t, y=y)
