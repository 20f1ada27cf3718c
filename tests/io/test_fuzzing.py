import fuzzing
import pytest


@pytest.mark.parametrize("parser", fuzzing.PARSERS, ids=lambda parser: parser.__name__)
def test_damaged_input_ends_in_a_result_or_an_input_error(parser, tmp_path):
    outcomes = {fuzzing.attempt(parser, seed, tmp_path) for seed in range(700)}
    assert outcomes == {"read", "refused"}
