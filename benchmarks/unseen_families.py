"""Simulated laboratory curves held out from the search for starts.

These families were written after the search was finished, and it is not tuned on them. The
format is that of `families.py`. Entries under one comment are one model typed in several ways.
"""

from math import exp, log, log10

import numpy as np
from families import Family

even = np.linspace
spaced = np.geomspace


def crossed(x, z):
    """Every x at every z, as on a plate."""
    return {"x": np.tile(x, len(z)), "z": np.repeat(np.asarray(z, float), len(x))}


# fmt: off
FAMILIES = [
    # Two-compartment disposition
    Family("A*exp(-alpha*x) + B*exp(-beta*x)", spaced(0.05, 36, 30), lambda u, X, Y: (u(0.5, 0.8)*Y, u(1.2, 3)/X, u(0.25, 0.5)*Y, u(0.06, 0.15)/X)),
    Family("C0*(f*0.5^(x/tfast) + (1 - f)*0.5^(x/tslow))", spaced(0.05, 36, 30), lambda u, X, Y: (u(0.8, 1.3)*Y, u(0.5, 0.75), u(0.25, 0.6)*X, u(5, 11)*X)),
    # Three-component luminescence decay
    Family("bg + a1*exp(-x/tau1) + a2*exp(-x/tau2) + a3*exp(-x/tau3)", spaced(0.01, 300, 160), lambda u, X, Y: (u(0.03, 0.08)*Y, u(0.3, 0.5)*Y, u(0.1, 0.2)*X, u(0.25, 0.4)*Y, u(1.8, 3)*X, u(0.2, 0.3)*Y, u(30, 50)*X)),
    # Oral absorption
    Family("D*ka/(ka - ke)*(exp(-ke*x) - exp(-ka*x))", spaced(0.1, 36, 22), lambda u, X, Y: (u(1, 2)*Y, u(0.8, 2)/X, u(0.08, 0.2)/X)),
    Family("where(x > tlag, A*(exp(-(x - tlag)/te) - exp(-(x - tlag)/ta)), 0)", spaced(0.1, 36, 36), lambda u, X, Y: (u(0.4, 1.1)*X, u(1, 2)*Y, u(5, 12)*X, u(0.5, 1.2)*X)),
    # Slow-binding inhibition
    Family("vs*x + (vi - vs)*(1 - exp(-kobs*x))/kobs + P0", even(0, 600, 80), lambda u, X, Y: (u(4e-4, 1e-3)*Y/X, u(5e-3, 9e-3)*Y/X, u(0.009, 0.02)/X, u(0.05, 0.2)*Y)),
    # Sensorgram, with association and dissociation in one trace
    Family("Req*(1 - exp(-kobs*min(x, toff)))*exp(-koff*max(x - toff, 0))", even(0, 600, 150), lambda u, X, Y: (u(0.8, 1.4)*Y, u(0.015, 0.04)/X, u(160, 260)*X, u(0.003, 0.009)/X)),
    # Stretched relaxation
    Family("yinf + dy*exp(-(x/tau)**beta)", spaced(0.01, 1000, 50), lambda u, X, Y: (u(0.1, 0.4)*Y, u(0.7, 1.2)*Y, u(3, 20)*X, u(0.45, 0.8))),
    # Crystallization
    Family("Hinf*(1 - exp(-K*x^n))", even(0.5, 60, 40), lambda u, X, Y: (u(0.8, 1.3)*Y, (u(18, 30)*X)**-(n := u(2, 3.5)), n)),
    # Magnitude inversion recovery
    Family("abs(M0*(1 - 2*eff*exp(-x/T1)))", spaced(0.02, 10, 24), lambda u, X, Y: (u(0.8, 1.3)*Y, u(0.85, 0.98), u(0.6, 2)*X)),
    # Dose and response
    Family("Bottom + (Top - Bottom)/(1 + 10^((LogIC50 - x)*HillSlope))", even(-10, -4, 19), lambda u, X, Y: (u(0.05, 0.2)*Y, u(0.9, 1.2)*Y, u(-7.8, -6.2), -u(0.8, 1.8)), scales_x=False),
    Family("E0 + Emax/(1 + exp(-h*(ln(x) - lnEC50)))", spaced(0.003, 300, 22), lambda u, X, Y: (u(0.1, 0.3)*Y, u(0.7, 1.2)*Y, u(0.8, 2), log(u(0.3, 3)*X))),
    # Asymmetric immunoassay standard curve
    Family("d + (a - d)/(1 + (x/c)^b)^g", spaced(0.01, 3000, 48), lambda u, X, Y: (u(1, 1.4)*Y, u(0.03, 0.1)*Y, u(1, 5)*X, u(1.3, 2), u(0.4, 0.7))),
    # Hormesis
    Family("c + (d - c + f*x)/(1 + exp(b*log(x/e)))", spaced(0.02, 300, 36), lambda u, X, Y: (u(0.05, 0.15)*Y, u(0.7, 0.9)*Y, u(0.15, 0.3)*Y/X, u(2.2, 3.2), u(3, 7)*X)),
    # Bell-shaped response
    Family("base + amp/((1 + 10**(pIC50 + x))*(1 + 10**(-pEC50 - x)))", even(-11, -3, 33), lambda u, X, Y: (u(0.05, 0.2)*Y, u(0.9, 1.3)*Y, u(4.8, 5.8), u(7.8, 9)), scales_x=False),
    # Titration of a diprotic acid
    Family("(d0 + d1*10^(x - pK1) + d2*10^(2*x - pK1 - pK2))/(1 + 10^(x - pK1) + 10^(2*x - pK1 - pK2))", even(1.5, 11.5, 41), lambda u, X, Y: (u(2, 2.2)*Y, u(2.5, 2.7)*Y, u(3.5, 5), u(3.1, 3.4)*Y, u(7.5, 9.3)), scales_x=False),
    # Channel current against voltage
    Family("G*(x - Vrev)/(1 + exp((Vhalf - x)/k))", even(-80, 70, 31), lambda u, X, Y: (u(0.015, 0.03)*Y/X, u(40, 60)*X, u(-30, -10)*X, u(4, 8)*X)),
    # Tight binding
    Family("r0 + (rb - r0)*((P + x + Kd) - sqrt((P + x + Kd)^2 - 4*P*x))/(2*P)", even(0, 40, 36), lambda u, X, Y: (u(0.2, 0.4)*Y, u(1.1, 1.5)*Y, u(7, 13)*X, u(0.5, 1.5)*X)),
    Family("v0/(2*Et)*(Et - x - Ki + sqrt(x**2 + 2*x*(Ki - Et) + (Ki + Et)**2))", even(0, 40, 30), lambda u, X, Y: (u(0.8, 1.3)*Y, u(8, 15)*X, u(0.4, 1.5)*X)),
    # Dimerization
    Family("dm + (dd - dm)*(1 + (1 - sqrt(1 + 8*Ka*x))/(4*Ka*x))", spaced(0.01, 300, 26), lambda u, X, Y: (u(3, 3.5)*Y, u(4.2, 4.8)*Y, u(0.3, 1.5)/X)),
    Family("Smon + dS*(4*x + 10^logKd - sqrt(10^(2*logKd) + 8*x*10^logKd))/(4*x)", spaced(0.01, 300, 26), lambda u, X, Y: (u(1.2, 1.6)*Y, -u(0.7, 1.1)*Y, log10(u(0.7, 3)*X))),
    # Competition at two sites
    Family("NS + B0*(F/(1 + x/IChi) + (1 - F)/(1 + x/IClo))", spaced(0.001, 1e4, 36), lambda u, X, Y: (u(0.05, 0.2)*Y, u(0.8, 1.2)*Y, u(0.3, 0.65), u(0.05, 0.3)*X, u(25, 120)*X)),
    # Schild analysis, with the antagonist as z
    Family("basal + Emax*x^n/(x^n + (EC50*(1 + z/KB))^n)", crossed(spaced(0.01, 3000, 12), [0, 1, 10, 100]), lambda u, X, Y: (u(0.05, 0.2)*Y, u(0.8, 1.2)*Y, u(0.8, 1.6), u(0.2, 0.8)*X, u(0.5, 3)*X)),
    # Mixed inhibition
    Family("Vmax*x/(Km*(1 + z/Kic) + x*(1 + z/Kiu))", crossed(spaced(0.5, 100, 9), [0, 1, 3, 10]), lambda u, X, Y: (u(1, 1.5)*Y, u(4, 12)*X, u(0.8, 2)*X, u(4, 10)*X)),
    Family("1/(a + b/x + c*z + d*z/x)", crossed(spaced(0.5, 100, 9), [0, 1, 3, 10]), lambda u, X, Y: (u(0.7, 1)/Y, u(4, 10)*X/Y, u(0.1, 0.2)/(X*Y), u(3, 7)/Y)),
    # Ternary complex of two substrates
    Family("V*x*z/(Kia*Kb + Kb*x + Ka*z + x*z)", crossed(spaced(0.3, 40, 8), spaced(2, 300, 6)), lambda u, X, Y: (u(1, 1.5)*Y, u(4, 9)*X, u(15, 35)*X, u(1.5, 3.5)*X)),
    # Substrate inhibition
    Family("mumax*x/(Ks + x + x**2/Ki)", spaced(0.1, 500, 24), lambda u, X, Y: (u(1.2, 2)*Y, u(1.5, 5)*X, u(30, 90)*X)),
    # Concerted allostery in a tetramer
    Family("Ymax*(x/KR)*(1 + x/KR)^3/(10^logL + (1 + x/KR)^4)", spaced(0.2, 100, 40), lambda u, X, Y: (u(0.9, 1.3)*Y, u(1.5, 3)*X, u(1.3, 2.3))),
    # Thermal unfolding
    Family("(yn + mn*x + (yu + mu*x)*exp(dH/8.314*(1/Tm - 1/x)))/(1 + exp(dH/8.314*(1/Tm - 1/x)))", even(283, 368, 86), lambda u, X, Y: (-u(1.5, 1.8)*Y, u(1e-3, 2e-3)*Y, u(0.3, 0.5)*Y, -u(1e-3, 2e-3)*Y, u(2.5e5, 4.5e5), u(318, 336)), scales_x=False),
    Family("U + (N - U)/(1 + exp((dH - (x + 273.15)*dS)/(0.001987*(x + 273.15))))", even(10, 95, 60), lambda u, X, Y: (u(1, 1.3)*Y, u(0.1, 0.3)*Y, -(h := u(50, 100)), -h/u(318, 338)), scales_x=False),
    # Chemical denaturation
    Family("((aN + bN*x) + (aD + bD*x)*exp(-(dG - m*x)/2.479))/(1 + exp(-(dG - m*x)/2.479))", even(0, 8, 48), lambda u, X, Y: (u(1, 1.2)*Y, -u(0.01, 0.03)*Y/X, u(0.1, 0.2)*Y, u(0.01, 0.025)*Y/X, (g := u(18, 30)), g/(u(3.2, 4.6)*X))),
    Family("Fmid - half*tanh(m*(x - Cm)/(2*0.593))", even(0, 8, 32), lambda u, X, Y: (u(0.8, 1.2)*Y, u(0.4, 0.6)*Y, u(1, 2.2)/X, u(2.8, 5)*X)),
    # Chevron plot
    Family("ln(kf*exp(-mf*x) + ku*exp(mu*x))", even(0.3, 8, 32), lambda u, X, Y: (u(80, 600), u(1.4, 2.1)/X, u(0.003, 0.03), u(0.7, 1.1)/X), scales_y=False),
    # Scanning calorimetry
    Family("c0 + c1*(x - 298.15) + A*exp(H/8.314*(1/Tm - 1/x))/(x*(1 + exp(H/8.314*(1/Tm - 1/x))))^2", even(298, 368, 140), lambda u, X, Y: (u(0.1, 0.3)*Y, u(1e-3, 3e-3)*Y, u(3.5e5, 5.5e5)*Y, u(3e5, 5e5), u(322, 345)), scales_x=False),
    # Gompertz growth
    Family("y0 + A*exp(-exp(mu*exp(1)/A*(lag - x) + 1))", even(0, 30, 46), lambda u, X, Y: (u(0.05, 0.15)*Y, u(0.9, 1.3)*Y, u(0.1, 0.22)*Y/X, u(4, 9)*X)),
    Family("a*exp(b*exp(c*x))", even(0, 30, 31), lambda u, X, Y: (u(0.9, 1.4)*Y, -u(5, 15), -u(0.2, 0.35)/X)),
    # Growth with a lag, as log counts
    Family("Nmax - log10(1 + (10^(Nmax - N0) - 1)*exp(mu*lag)/(exp(mu*x) + exp(mu*lag) - 1))", even(0, 40, 30), lambda u, X, Y: (u(8.5, 9.5), u(2.5, 4), u(0.6, 0.9)/X, u(4, 8)*X), scales_y=False),
    # Autocatalytic aggregation
    Family("A0*(1 - (k1 + k2)/(k2 + k1*exp((k1 + k2)*x)))", even(0, 48, 72), lambda u, X, Y: (u(0.8, 1.3)*Y, u(3e-4, 2e-3)/X, u(0.25, 0.45)/X)),
    # Activated rates
    Family("A*exp(-Ea/(8.314*x))", even(278, 338, 16), lambda u, X, Y: (Y*exp((e := u(4e4, 8e4))/(8.314*338)), e), scales_x=False),
    Family("x*exp(a + b/x)", even(278, 338, 16), lambda u, X, Y: (log(Y/338) + (b := u(5e3, 9e3))/338, -b), scales_x=False),
    # Log viscosity of a glass former
    Family("logeta0 + B/(x - T0)", even(200, 320, 25), lambda u, X, Y: (-u(3.5, 5.5), u(600, 1000), u(125, 155)), scales_x=False, scales_y=False),
    # Enzyme activity with heat inactivation
    Family("r25*exp(E/8.617e-5*(1/298.15 - 1/x))/(1 + exp(Eh/8.617e-5*(1/Th - 1/x)))", even(275, 335, 31), lambda u, X, Y: (u(0.35, 0.6)*Y, u(0.45, 0.75), u(2.5, 4), u(309, 317)), scales_x=False),
    # Multilayer water sorption, against water activity
    Family("Wm*C*K*x/((1 - K*x)*(1 - K*x + C*K*x))", even(0.03, 0.92, 24), lambda u, X, Y: (u(0.2, 0.35)*Y, u(8, 25), u(0.75, 0.92)), scales_x=False),
    Family("x/(a*x^2 + b*x + c)", even(0.03, 0.92, 24), lambda u, X, Y: (-u(2.7, 3.1)/Y, u(3.3, 3.7)/Y, u(0.2, 0.4)/Y), scales_x=False),
    # Adsorption on a heterogeneous surface
    Family("qm*b*x/(1 + (b*x)^t)^(1/t)", spaced(0.01, 1000, 30), lambda u, X, Y: (u(1, 1.5)*Y, u(0.5, 2)/X, u(0.45, 0.8))),
    # Relaxation dispersion in fast exchange
    Family("R20 + phi/kex*(1 - 4*x/kex*tanh(kex/(4*x)))", spaced(25, 2000, 22), lambda u, X, Y: (u(0.5, 1)*Y, u(900, 1800)*X*Y, u(800, 2200)*X)),
    Family("R2 + Rex*(1 - 2*tau/x*tanh(x/(2*tau)))", spaced(0.25, 25, 22), lambda u, X, Y: (u(0.5, 1)*Y, u(0.7, 1.3)*Y, u(0.5, 1.3)*X)),
    # Fluorescence correlation with a triplet state
    Family("Ginf + (1 + T/(1 - T)*exp(-x/tauT))/(N*(1 + x/tauD)*sqrt(1 + x/(25*tauD)))", spaced(2e-4, 100, 120), lambda u, X, Y: (u(0.02, 0.06)*Y, u(0.15, 0.3), u(0.002, 0.006)*X, u(0.8, 1.5)/Y, u(0.1, 0.6)*X)),
    # Dielectric loss with a symmetric spread of times
    Family("de/2*sin(a*pi/2)/(cosh(a*ln(2*pi*x*tau)) + cos(a*pi/2))", spaced(0.01, 1e4, 49), lambda u, X, Y: (u(2, 4)*Y, u(0.55, 0.9), u(0.005, 0.05)/X)),
    # Electrode kinetics, in volts
    Family("i0*(exp(aa*38.92*(x - Ecorr)) - exp(-ac*38.92*(x - Ecorr)))", even(-0.57, -0.33, 61), lambda u, X, Y: (u(0.06, 0.12)*Y, u(0.4, 0.6), u(-0.47, -0.43), u(0.35, 0.55)), scales_x=False),
    # Impedance modulus of a resistor in series with a parallel RC
    Family("sqrt((Rs + Rct/(1 + (x*Rct*Cdl)^2))^2 + (x*Rct^2*Cdl/(1 + (x*Rct*Cdl)^2))^2)", spaced(0.1, 1e4, 41), lambda u, X, Y: (u(0.1, 0.25)*Y, u(0.8, 1.4)*Y, u(0.01, 0.1)/(X*Y))),
    # Small-angle scattering from spheres, on a log scale
    Family("log10(I0*(3*(sin(x*R) - x*R*cos(x*R))/(x*R)^3)^2 + bkg)", even(0.01, 0.35, 140), lambda u, X, Y: (u(50, 200), u(25, 45)/X, u(0.01, 0.04)), scales_y=False),
    # Scattering from a microemulsion
    Family("1/(a2 + c1*x^2 + c2*x^4) + bkg", even(0.05, 3, 80), lambda u, X, Y: (u(3.6, 4.4)/Y, -6/((q := u(0.8, 1.3)*X)**2*Y), 3/(q**4*Y), u(0.03, 0.1)*Y)),
    # Gaussian bands on a baseline
    Family("y0 + s*x + A1/(w1*sqrt(pi/2))*exp(-2*((x - xc1)/w1)^2) + A2/(w2*sqrt(pi/2))*exp(-2*((x - xc2)/w2)^2)", even(400, 700, 150), lambda u, X, Y: (u(0.3, 0.4)*Y, -u(2e-4, 4e-4)*Y/X, u(35, 55)*X*Y, u(30, 42)*X, u(500, 520)*X, u(20, 35)*X*Y, u(35, 50)*X, u(570, 595)*X)),
    Family("b + h1*2^(-(2*(x - p1)/f1)^2) + h2*2^(-(2*(x - p2)/f2)^2) + h3*2^(-(2*(x - p3)/f3)^2)", even(1580, 1730, 200), lambda u, X, Y: (u(0.03, 0.1)*Y, u(0.5, 0.8)*Y, u(1622, 1629)*X, u(14, 19)*X, u(0.9, 1.2)*Y, u(1651, 1657)*X, u(16, 21)*X, u(0.3, 0.5)*Y, u(1679, 1687)*X, u(12, 18)*X)),
    # Lorentzian doublet in absorption
    Family("N0 - d1/(1 + 4*(x - delta + dEq/2)^2/G^2) - d2/(1 + 4*(x - delta - dEq/2)^2/G^2)", even(-4, 4, 200), lambda u, X, Y: (u(10, 15)*Y, u(0.8, 1.1)*Y, u(0.3, 1.1)*X, u(0.9, 2.8)*X, u(0.25, 0.45)*X, u(0.7, 1)*Y)),
    # Pseudo-Voigt reflection
    Family("I*(eta/(1 + ((x - x0)/w)**2) + (1 - eta)*exp(-ln(2)*((x - x0)/w)**2)) + b0 + b1*x", even(27, 30, 150), lambda u, X, Y: (u(0.8, 1.3)*Y, u(0.3, 0.7), u(28.1, 28.9)*X, u(0.08, 0.18)*X, u(1, 1.2)*Y, -u(0.02, 0.03)*Y/X)),
    # Tailing chromatographic peak
    Family("base + area/(2*tau)*exp(sigma^2/(2*tau^2) - (x - tR)/tau)*erfc((sigma/tau - (x - tR)/sigma)/sqrt(2))", even(4, 8, 160), lambda u, X, Y: (u(0.02, 0.1)*Y, u(0.4, 0.7)*X*Y, u(0.15, 0.35)*X, u(0.07, 0.13)*X, u(5, 5.8)*X)),
    # Fano resonance
    Family("c + s*(q*G/2 + x - Er)^2/((G/2)^2 + (x - Er)^2)", even(480, 560, 120), lambda u, X, Y: (u(0.1, 0.3)*Y, u(0.1, 0.2)*Y, -u(1.6, 3.2), u(5, 10)*X, u(512, 528)*X)),
    # First-derivative resonance line
    Family("off - A*w^3*(x - B0)/(w^2 + (x - B0)^2)^2", even(330, 345, 150), lambda u, X, Y: (u(0.03, 0.1)*Y, u(1.5, 2.5)*Y, u(0.4, 0.9)*X, u(335, 340)*X)),
    # Damped oscillation
    Family("M*exp(-x/T2)*cos(2*pi*f*x + phi) + c", even(0, 10, 220), lambda u, X, Y: (u(0.7, 1.2)*Y, u(2.5, 6)*X, u(0.7, 2)/X, u(-2.5, 2.5), u(0.05, 0.3)*Y)),
    Family("exp(g*x)*(a*sin(w*x) - b*cos(w*x)) + c0 + c1*x", even(0, 96, 145), lambda u, X, Y: (-u(0.012, 0.03)/X, u(0.3, 0.8)*Y, u(0.23, 0.3)/X, u(0.3, 0.8)*Y, u(1.5, 2.5)*Y, -u(0.003, 0.008)*Y/X)),
    # Quantum beats between two modes
    Family("exp(-k*x)*(a1*cos(w1*x) + a2*cos(w2*x))", even(0, 6, 240), lambda u, X, Y: (u(0.3, 0.6)/X, u(0.5, 0.8)*Y, u(10, 14)/X, u(0.25, 0.45)*Y, u(17, 24)/X)),
    # Decay seen through a Gaussian instrument response
    Family("A/2*exp(k*(t0 - x) + (k*s)^2/2)*(1 + erf((x - t0 - k*s^2)/(s*sqrt(2))))", even(-1.5, 8, 140), lambda u, X, Y: (u(0.9, 1.4)*Y, u(0.35, 0.9)/X, u(0.1, 0.5)*X, u(0.12, 0.25)*X)),
    # Conductivity through the critical micelle concentration
    Family("where(x < cmc, k0 + s1*x, k0 + s1*cmc + s2*(x - cmc))", even(0.5, 20, 32), lambda u, X, Y: (u(6, 11)*X, u(0.03, 0.08)*Y, u(0.07, 0.1)*Y/X, u(0.02, 0.035)*Y/X)),
    # Shear thinning, as log viscosity
    Family("log10(etainf + (eta0 - etainf)*(1 + (lam*x)^2)^((n - 1)/2))", spaced(0.001, 1e5, 41), lambda u, X, Y: (u(0.01, 0.03), u(3, 15), u(1, 8)/X, u(0.2, 0.4)), scales_y=False),
]
# fmt: on
