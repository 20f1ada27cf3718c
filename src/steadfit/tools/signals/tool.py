"""The tools simulate and spectrum."""

from steadfit.fitting.options import FitOptions
from steadfit.signals.simulation import SimulationOptions
from steadfit.signals.spectra import SpectrumOptions
from steadfit.tools.read import reading_of
from steadfit.tools.signals import simulate, spectrum
from steadfit.tools.tool import (
    CHOOSING,
    READING,
    Input,
    Kind,
    Tool,
    X,
    options_of,
    outputs,
    plain_option,
)
from steadfit.tools.view import Form, Job, view_calling

_OUTPUTS = outputs("out", "plot", "save")

SIMULATE = Tool(
    "simulate",
    "Simulate data, or plan an experiment.",
    [
        "steadfit simulate exp1 --set A1=1 --set k1=0.1 --set b=0 --grid 0:89:90 "
        "--noise gauss:0.02",
        'steadfit simulate "v = V*S/(K + S)" --set V=1 --set K=2 --grid 0.2:20:8:log \\',
        "    --noise relative:0.05 --spikes 0.1 --trials 500",
    ],
    "Simulate one data set, which is printed as CSV unless --out or --json is given. With "
    "--trials, fit many and report each estimator's bias, spread and coverage.",
    [Input("model", Kind.TEXT)],
    {**options_of(SimulationOptions), **options_of(FitOptions, simulate.SHARED), **_OUTPUTS},
    lambda inputs, given, progress: simulate.run_simulation(inputs["model"], given, progress),
    form=Form(
        {
            "simulate": Job(
                "Simulate or plan an experiment",
                "Make data from a model, or see how well a design would do",
                ("set", "grid", "noise", "trials"),
                {
                    "model": "exp1",
                    "set": ["A1=1", "k1=0.1", "b=0"],
                    "grid": "0:59:60",
                    "noise": "gauss:0.02",
                },
                is_common=False,
            )
        },
        view_calling("simulate"),
        {"set": "True values", "grid": "Values of x"},
    ),
)


SPECTRUM = Tool(
    "spectrum",
    "Find the frequencies in data or in residuals.",
    [
        "steadfit spectrum trace.csv --method burg --plot spectrum.png",
        "steadfit spectrum decay.csv --model exp1",
    ],
    "Give the power spectrum and its peaks, in cycles per unit of x. Unevenly spaced x gets a "
    "Lomb-Scargle spectrum.",
    [Input("file", Kind.TABLE)],
    {
        **options_of(SpectrumOptions),
        "model": plain_option(
            "MODEL", "Fit this first, and take the spectrum of its residuals.", "Spectrum"
        ),
        "x": X,
        "y": plain_option("COL", "The signal, if there are several.", CHOOSING),
        **options_of(FitOptions, spectrum.SHARED),
        **_OUTPUTS,
        **READING,
    },
    lambda inputs, given, _: spectrum.run_spectrum(reading_of(inputs["file"], given), given),
    form=Form(
        {
            "spectrum": Job(
                "Find frequencies",
                "The power spectrum of data, or of a fit's residuals",
                ("x", "y", "method", "model"),
                is_common=False,
            )
        },
        view_calling("spectrum"),
        {"model": "Fit first"},
        {"x": "automatic", "y": "automatic"},
        has_curves=True,
    ),
)
