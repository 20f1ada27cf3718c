"""Every format that is recognized by its content, in the order in which they are tried."""

from steadfit.io.instruments import (
    alv,
    aviv,
    beckman,
    biotek,
    brookhaven,
    geospec,
    horiba,
    jasco,
    jcamp,
    ls_instruments,
    minispec,
    prism,
    prodata,
    saxs,
    softmax,
    spinsolve,
    tecan,
    zetasizer,
)

_MAKERS = (
    *(alv, ls_instruments, brookhaven, zetasizer, geospec, minispec, spinsolve, saxs),
    *(prism, prodata, softmax, jcamp, jasco, aviv, beckman, horiba, tecan, biotek),
)
FORMATS = [known for maker in _MAKERS for known in maker.FORMATS]
