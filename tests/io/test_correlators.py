import pytest
from exports import EXPORTS

from steadfit import InputError


@pytest.mark.parametrize("name", ["Flex correlator", "Zeiss ConfoCor"])
def test_a_file_cut_after_a_line(name, read):
    lines = EXPORTS[name][0].splitlines(keepends=True)
    with pytest.raises(InputError, match="cut short"):
        read("".join(lines[: len(lines) * 7 // 10]))


def test_confocor_names_its_records(read):
    names = [curve.name for curve in read(EXPORTS["Zeiss ConfoCor"][0]).curves]
    assert names == ["Auto-correlation, run 1: G", "Auto-correlation, mean: G"]


def test_the_fit_of_pycorrfit_is_no_signal(read):
    roles = {curve.name: curve.role for curve in read(EXPORTS["PyCorrFit"][0]).curves}
    assert roles == {"Experimental": "signal", "Fitted": "auxiliary"}
