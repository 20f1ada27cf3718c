"""Families of every kind of model, held out from the search, with curves that SciPy makes."""

import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from measuring import count_asked, ms, on_all_cores, percent, say, table
from odrpack import odr_fit
from scipy import special
from scipy.integrate import quad_vec, solve_ivp
from scipy.optimize import brentq, least_squares

import steadfit as sf

even, spaced, pi, exp = np.linspace, np.geomspace, np.pi, np.exp


class Family(NamedTuple):
    """`curve` and `ranges` are in natural units. The formula holds in any."""

    name: str
    model: str
    x: np.ndarray
    curve: Callable
    ranges: list
    sigma_x: float = 0.0


def course(t, rates, start, state=0):
    return solve_ivp(rates, (0, t[-1]), start, "LSODA", t, rtol=1e-10, atol=1e-12).y[state]


def roots(equation, x, low, high):
    return np.array([brentq(equation, low, high, (one,), 1e-14) for one in x])


def up_to(function, ends):
    return quad_vec(lambda u: ends * function(u * ends), 0, 1, epsrel=1e-10)[0]


def lines(x, a1, c1, s1, g1, a2, c2, s2, g2, slope, base):
    first, second = special.voigt_profile(x - c1, s1, g1), special.voigt_profile(x - c2, s2, g2)
    return a1 * first + a2 * second + slope * x + base


def bands(x, base, *peaks):
    return base + sum(h / (1 + ((x - c) / w) ** 2) for h, c, w in np.reshape(peaks, (-1, 3)))


# fmt: off
FAMILIES = [
    Family("current with slow electron transfer", "y = i0*erfcx(H*sqrt(x)) + ib", spaced(0.001, 30, 50), lambda x, i, h, b: i*special.erfcx(h*x**0.5) + b, [(1, 2), (1, 6), (0, 0.2)]),
    Family("recovery after a round bleach", "y = F0 + M*exp(-2*tau/x)*(besseli(0, 2*tau/x) + besseli(1, 2*tau/x))", even(0.5, 60, 60), lambda x, f, m, t: f + m*(special.i0e(2*t/x) + special.i1e(2*t/x)), [(0.1, 0.3), (0.5, 0.8), (1, 5)]),
    Family("Airy pattern", "y = I0*(2*besselj(1, k*x)/(k*x))^2 + b", even(0.05, 12, 100), lambda x, i, k, b: i*(2*special.j1(k*x)/(k*x))**2 + b, [(1, 2), (0.6, 2), (0, 0.1)]),
    Family("gamma transit of a bolus", "y = A*(x/s)^(n - 1)*exp(-x/s)/gamma(n) + b", even(0.2, 40, 60), lambda x, a, s, n, b: a*(x/s)**(n - 1)*exp(-x/s)/special.gamma(n) + b, [(1, 2), (1, 3), (2.5, 6), (0, 0.05)]),
    Family("drawdown of a well", "y = -Q*expi(-u/x)", spaced(0.1, 300, 30), lambda x, q, u: q*special.exp1(u/x), [(1, 2), (0.3, 3)]),
    Family("Bloch-Grüneisen resistivity", "y = r0 + A*(x/TD)^5*integral(z^5/((exp(z) - 1)*(1 - exp(-z))), z, 0, TD/x)", even(8, 300, 40), lambda x, r, a, d: r + a*(x/d)**5*up_to(lambda z: z**5/(np.expm1(z)*-np.expm1(-z)), d/x), [(0.02, 0.1), (2, 5), (150, 400)]),
    Family("Voigt doublet", "2*voigt + line", even(20, 30, 300), lines, [(1, 2), (23.5, 24.5), (0.1, 0.2), (0.05, 0.2), (0.5, 1), (25.3, 26.5), (0.1, 0.2), (0.05, 0.2), (0.005, 0.02), (0.1, 0.3)]),
    Family("four Raman bands", "4*lorentzian", even(900, 1300, 400), bands, [(0.05, 0.2), *(r for c in (960, 1040, 1090, 1220) for r in ((0.3, 1.5), (c - 12, c + 12), (3, 9)))]),
    Family("saturable elimination after a dose", "dG/dt = -ka*G; dC/dt = ka*G - Vm*C/(Km + C); y = C; G(0) = D", even(0.25, 24, 36), lambda t, k, v, m, d: course(t, lambda _, s: [-k*s[0], k*s[0] - v*s[1]/(m + s[1])], [d, 0], 1), [(0.8, 2), (0.7, 1.2), (1, 3), (8, 12)]),
    Family("indirect response", "dR/dt = kout*(R0*(1 - Imax*exp(-ke*t)) - R); R(0) = R0", even(0, 48, 40), lambda t, k, r, i, e: course(t, lambda u, s: k*(r*(1 - i*exp(-e*u)) - s), [r]), [(0.4, 1), (1, 2), (0.5, 0.9), (0.05, 0.15)]),
    Family("carriers after a flash", "dn/dt = -k1*n - k2*n^2; n(0) = n0", spaced(0.01, 100, 60), lambda t, a, b, n: course(t, lambda _, s: -a*s - b*s*s, [n]), [(0.02, 0.06), (0.3, 1), (1, 2)]),
    Family("anharmonic oscillator", "x'' + g*x' + a*x + b*x^3 = 0; x(0) = A; x'(0) = 0", even(0, 20, 150), lambda t, g, a, b, h: course(t, lambda _, s: [s[1], -g*s[1] - a*s[0] - b*s[0]**3], [h, 0]), [(0.1, 0.3), (1, 4), (0.3, 1), (1, 1.5)]),
    Family("Butler-Volmer with an ohmic drop", "y = i0*(exp((x - y*R)/ba) - exp(-(x - y*R)/bc))", even(-0.4, 0.4, 60), lambda x, i, r, a, c: roots(lambda y, e: i*2*exp((e - y*r)*(1/a - 1/c)/2)*np.sinh((e - y*r)*(1/a + 1/c)/2) - y, x, -30, 30), [(0.02, 0.08), (0.05, 0.15), (0.04, 0.07), (0.04, 0.07)]),
    Family("Frumkin adsorption", "y = G*K*x*exp(g*y/G)/(1 + K*x*exp(g*y/G))", spaced(0.01, 100, 36), lambda x, top, k, g: roots(lambda y, c: top/(1 + exp(-g*y/top)/(k*c)) - y, x, 0, top), [(1, 2), (0.3, 2), (-2, 2.5)]),
    Family("Gerischer element", "y = Rs + Rg/sqrt(1 + 2j*pi*x*tau) + 1/(1/Rp + 2j*pi*x*C)", spaced(0.01, 1e5, 60), lambda f, s, g, t, p, c: s + g/np.sqrt(1 + 2j*pi*f*t) + 1/(1/p + 2j*pi*f*c), [(1, 3), (5, 10), (0.1, 1), (2, 5), (1e-5, 1e-4)]),
    Family("porous electrode", "s = 2j*pi*x; y = Rs + sqrt(Ri/(Q*s^n))*coth(sqrt(Ri*Q*s^n))", spaced(0.3, 1e4, 50), lambda f, s, r, q, n: s + np.sqrt(r/(y := q*(2j*pi*f)**n))/np.tanh(np.sqrt(r*y)), [(1, 3), (10, 30), (0.003, 0.01), (0.8, 0.98)]),
    Family("quartz resonator", "y = 1j*x*C0 + G/(1 + 1j*Q*(x/f0 - f0/x))", even(4.998, 5.002, 150), lambda f, c, g, q, z: 1j*f*c + g/(1 + 1j*q*(f/z - z/f)), [(0.02, 0.1), (1, 2), (8e3, 3e4), (4.999, 5.001)]),
    Family("two spins in quadrature", "y = A1*exp((2j*pi*f1 - R1)*x) + A2*exp((2j*pi*f2 - R2)*x)", even(0, 1, 200), lambda t, a, f, r, b, g, s: a*exp((2j*pi*f - r)*t) + b*exp((2j*pi*g - s)*t), [(1, 2), (5, 80), (2, 8), (0.5, 1), (-80, -5), (2, 8)]),
    Family("attenuation, thickness uncertain", "y = I0*exp(-mu*x) + b", even(0.2, 8, 25), lambda x, i, m, b: i*exp(-m*x) + b, [(1, 2), (0.4, 0.9), (0.05, 0.2)], 0.05),
    Family("Hill curve, concentration uncertain", "y = Emax*x^h/(EC50^h + x^h)", even(0.6, 12, 30), lambda x, e, h, c: e*x**h/(c**h + x**h), [(1, 2), (1.5, 4), (3, 6)], 0.1),
]
# fmt: on


def outcome(index, seed, method, spiked):
    """Whether the fit is at the minimum, whether it is ok elsewhere, and its time."""
    family, random = FAMILIES[index], np.random.default_rng([index, seed])
    truth = random.uniform(*np.transpose(family.ranges))
    x_unit, y_unit = 10 ** random.uniform(-6, 6, 2)
    clean, n = family.curve(family.x, *truth), len(family.x)
    span = max(np.ptp(clean.real), np.ptp(clean.imag))
    noise = random.normal(0, 0.01 * span, (2, n))
    y = clean + noise[0] + (1j * noise[1] if np.iscomplexobj(clean) else 0)
    x = family.x + family.sigma_x * random.normal(size=n)
    good = random.permutation(n) >= int(spiked * n)
    y += ~good * span * random.uniform(0.3, 1, n)
    told = {"sigma_x": family.sigma_x * x_unit, "sigma": 0.01 * span * y_unit}
    name = "t" if ";" in family.model and "1j" not in family.model.replace("2j", "1j") else "x"
    started = time.process_time()
    fit = sf.fit(
        family.model,
        data={name: x * x_unit, "x" if "x''" in family.model else "y": y * y_unit},
        method=method,
        **(told if family.sigma_x else {}),
    )
    status, taken = fit.status, time.process_time() - started
    if family.sigma_x:
        weights = {"weight_x": family.sigma_x**-2, "weight_y": (0.01 * span) ** -2}
        peer = odr_fit(lambda u, p: family.curve(u, *p), x[good], y[good], truth, **weights)
        best = peer.sum_square
        found = np.nansum(fit.by_row(fit.fit.optimum.residual)[good] ** 2) if fit.chi2 else np.inf
    else:
        with np.errstate(all="ignore"):
            peer = least_squares(
                lambda p: (family.curve(x, *p * truth) - y)[good].view(float), np.ones(len(truth))
            )
        best, found = 2 * peer.cost, np.sum(np.abs(fit.residuals[good] / y_unit) ** 2)
    is_there = found <= best * (1.001 if method == "ls" else 1.5 if spiked else 1.1)
    return is_there, not is_there and status == "ok", taken


SETTINGS = (("ls", 0.0), ("auto", 0.0), ("auto", 0.08))


def outcomes(index, count):
    return [[outcome(index, seed, *setting) for setting in SETTINGS] for seed in range(count)]


def main(count):
    found = np.array(on_all_cores(outcomes, [(k, count) for k in range(len(FAMILIES))]))
    rows = [*zip((family.name for family in FAMILIES), found, strict=True)]
    say(f"Percent of {count} draws from each family that reach the minimum.")
    table(
        ("family", "`ls`", "default", "default, 8% spikes", "`ok` elsewhere", "time, default"),
        [
            (
                name,
                *map(percent, own[..., 0].mean(axis=0)),
                f"{own[..., 1].sum():.0f} of {own[..., 1].size:,}",
                ms(np.median(own[:, 1, 2])),
            )
            for name, own in [*rows, ("all", np.concatenate(found))]
        ],
    )


if __name__ == "__main__":
    main(count_asked(20))
