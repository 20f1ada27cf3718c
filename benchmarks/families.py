"""Simulated laboratory curves, in random units, on which the search for starts was tuned.

A family is a formula, a grid and true values. The grid is given in natural units and multiplied
by X; `truth(u, X, Y)` gives the parameters, in the order of their first appearance and in the
scaled units, where `u(a, b)` is a random number.
"""

from collections.abc import Callable
from math import exp, log, log10
from typing import NamedTuple

import numpy as np


class Family(NamedTuple):
    formula: str
    grid: np.ndarray | dict
    truth: Callable
    scales_x: bool = True  # False where the formula fixes the unit, as with kelvin or pH
    scales_y: bool = True


even = np.linspace
spaced = np.geomspace
DOSES = np.repeat(np.concatenate([[0], spaced(0.003, 300, 11)]), 2)
LOG_DOSES = np.repeat(even(-10, -4, 12), 2)
KINETICS = {"x": np.tile(spaced(0.1, 20, 8), 4), "z": np.repeat([0, 1, 3, 10.0], 8)}
KELVIN = even(285, 365, 60)

# fmt: off
FAMILIES = [
    Family("A*exp(-k*x) + b", even(0, 10, 50), lambda u, X, Y: (Y*u(-2, 2), u(.2, 2)/X, Y*u(-1, 1))),
    Family("a + b*exp(c*x)", even(0, 10, 30), lambda u, X, Y: (Y*u(0, 1), Y*u(.5, 2), u(-1, .4)/X)),
    Family("exp(a - x/tau)", even(0, 10, 30), lambda u, X, Y: (log(Y*u(1, 3)), X*u(1, 5))),
    Family("A*0.5^(x/half) + b", even(0, 10, 30), lambda u, X, Y: (Y, X*u(.5, 4), Y*u(0, 1))),
    Family("A1*exp(-x/t1) + A2*exp(-x/t2) + b", even(0, 30, 200), lambda u, X, Y: (Y*u(.5, 2), X*u(.3, 1), Y*u(-1, 1), X*u(4, 10), Y*u(0, 1))),
    Family("A*(f*exp(-k1*x) + (1-f)*exp(-k2*x)) + b", even(0, 30, 200), lambda u, X, Y: (Y, u(.2, .8), u(1, 3)/X, u(.1, .25)/X, Y*u(0, .3))),
    Family("b + A1*exp(k1*x) + A2*exp(k2*x) + A3*exp(k3*x)", spaced(.002, 20, 200), lambda u, X, Y: (Y*u(0, 1), Y*u(.5, 1), -u(30, 80)/X, -Y*u(.5, 1), -u(3, 8)/X, Y*u(.5, 1), -u(.3, .7)/X)),
    Family("A*k1/(k2-k1)*(exp(-k1*x) - exp(-k2*x))", even(0, 20, 40), lambda u, X, Y: (Y, u(1, 3)/X, u(.1, .4)/X)),
    Family("100*ka/(V*(ka-CL/V))*(exp(-CL/V*x) - exp(-ka*x))", even(0, 24, 25), lambda u, X, Y: (u(1, 3)/X, 50/Y, u(5, 15)/Y/X)),
    Family("A*exp(-(x/tau)^beta) + b", spaced(.01, 100, 60), lambda u, X, Y: (Y, X*u(.5, 5), u(.4, .9), Y*u(0, .3))),
    Family("1/(1/c0 + k*x)", even(0, 10, 30), lambda u, X, Y: (Y*u(1, 2), u(.3, 2)/X/Y)),
    Family("(c0^(1-n) + (n-1)*k*x)^(1/(1-n))", even(0, 10, 30), lambda u, X, Y: (Y, (n := u(1.4, 2.4)), u(.3, 1)/X*Y**(1 - n))),
    Family("vs*x + (v0-vs)*(1-exp(-k*x))/k + d", even(0, 10, 50), lambda u, X, Y: (Y/X*u(.05, .2), Y/X, u(.5, 2)/X, Y*u(0, .2))),
    Family("where(x < x0, y0, plateau + (y0-plateau)*exp(-k*(x-x0)))", even(0, 10, 60), lambda u, X, Y: (X*u(1, 4), Y, Y*u(0, .3), u(.5, 2)/X)),
    Family("a + b*x + c*max(x - x0, 0)", even(0, 10, 40), lambda u, X, Y: (Y*u(0, 1), Y/X*u(.5, 1), -Y/X*u(.5, 1), X*u(3, 7))),
    Family("bottom + (top-bottom)/(1 + (ec50/x)^hill)", DOSES, lambda u, X, Y: (Y*u(0, .2), Y, X*10**u(-1, 1), u(.6, 3))),
    Family("d + (a-d)/(1 + (x/c)^b)^g", DOSES, lambda u, X, Y: (Y*u(0, .2), Y, X*10**u(-1, 1), u(.8, 2), u(.4, 2))),
    Family("bottom + (top-bottom)/(1 + 10^((logec50-x)*hill))", LOG_DOSES, lambda u, X, Y: (Y*u(0, .2), Y, u(-8, -6), -u(.6, 2)), False),
    Family("b + A*(f/(1 + 10^((L1-x)*n1)) + (1-f)/(1 + 10^((L2-x)*n2)))", even(-11, -3, 48), lambda u, X, Y: (Y*.1, Y, u(.3, .7), u(-9.5, -8.5), u(.8, 1.5), u(-6, -5), u(.8, 1.5)), False),
    Family("V*x^n/(K^n + x^n)", even(0, 10, 25), lambda u, X, Y: (Y, u(1.5, 4), X*u(2, 5))),
    Family("V*x^n/(K + x^n)", even(0, 10, 25), lambda u, X, Y: (Y, (n := u(1.5, 3)), (X*u(2, 5))**n)),
    Family("L/(1 + exp(-k*(x-x0))) + b", even(100, 120, 40), lambda u, X, Y: (Y*u(-2, 2), u(.5, 3)/X, X*u(105, 115), Y)),
    Family("a/(1 + b*exp(-c*x))", even(0, 20, 30), lambda u, X, Y: (Y, exp(u(3, 8)), u(.5, 1)/X)),
    Family("K*N0*exp(r*x)/(K + N0*(exp(r*x) - 1))", even(0, 20, 30), lambda u, X, Y: (Y, Y*10**u(-3, -1), u(.5, 1)/X)),
    Family("K/(1 + (K/N0 - 1)*exp(-r*x))", even(0, 20, 30), lambda u, X, Y: (Y, Y*10**u(-3, -1), u(.5, 1)/X)),
    Family("A*exp(-exp(mu*exp(1)/A*(lag - x) + 1))", even(0, 24, 40), lambda u, X, Y: (Y, Y/X*u(.1, .3), X*u(2, 8))),
    Family("a*exp(-b*c^x)", even(0, 20, 30), lambda u, X, Y: (Y, u(3, 10), u(.6, .8)), False),
    Family("A*(1 + v*exp(k*(tau - x)))^(-1/v)", even(0, 24, 40), lambda u, X, Y: (Y, u(.3, 3), u(.4, 1)/X, X*u(6, 14))),
    Family("A*(1 - exp(-k*x^n))", even(0, 10, 40), lambda u, X, Y: (Y, *(lambda n: ((X*u(3, 6))**-n, n))(u(1.5, 4)))),
    Family("a + b*erf((x - c)/(s*sqrt(2)))", even(-5, 5, 50), lambda u, X, Y: (Y, Y*u(-1, 1), X*u(-2, 2), X*u(.3, 1.5))),
    Family("a + b*tanh(c*x + d)", even(0, 10, 50), lambda u, X, Y: (Y, Y*u(.3, 1), (c := u(.5, 2))/X, -c*u(3, 7))),
    Family("h*exp(-(x-c)^2/(2*s^2)) + m*x + b", even(400, 700, 300), lambda u, X, Y: (Y*u(.5, 2), X*u(430, 670), X*u(2, 20), Y/X*u(-.002, .002), Y*u(0, 1))),
    Family("A/(w*sqrt(pi/2))*exp(-2*((x+c)/w)^2) + b", even(-10, 10, 100), lambda u, X, Y: (Y*X*u(-2, 2), X*u(.5, 3), X*u(-7, 7), Y*u(0, 1))),
    Family("b + A*g/((x-c)^2 + g^2)", even(1000, 1100, 200), lambda u, X, Y: (Y*u(0, .2), Y*X*3, X*u(.7, 6), X*u(1010, 1090))),
    Family("b + h*(e/(1 + ((x-c)/w)^2) + (1-e)*exp(-log(2)*((x-c)/w)^2))", even(20, 30, 200), lambda u, X, Y: (Y*.1, Y, u(.2, .8), X*u(22, 28), X*u(.15, .6))),
    Family("b + h1*exp(-((x-c1)/w1)^2) + h2*exp(-((x-c2)/w2)^2)", even(0, 20, 150), lambda u, X, Y: (Y*.1, Y, X*u(7, 8), X*u(1, 2), Y*u(.3, 1), X*u(10, 12), X*u(1, 2))),
    Family("b + m*x + h1/(1+((x-c1)/w1)^2) + h2/(1+((x-c2)/w2)^2) + h3/(1+((x-c3)/w3)^2)", even(0, 100, 400), lambda u, X, Y: (Y*.1, Y/X*.002, Y, X*u(15, 30), X*u(.6, 3), Y*u(.2, 1), X*u(40, 50), X*u(.6, 3), Y*u(.2, 1), X*u(55, 85), X*u(.6, 3))),
    Family("h1*exp(-(x-c1)^2/v1) + h2*exp(-(x-c2)^2/v2) + h3*exp(-(x-c3)^2/v3) + h4*exp(-(x-c4)^2/v4)", even(0, 100, 300), lambda u, X, Y: tuple(v for c in (20, 38, 52, 75) for v in (Y*u(.3, 1), X*u(c - 3, c + 3), X*X*u(6, 50)))),
    Family("A*exp(-log(x/m)^2/(2*s^2))/x", spaced(.1, 100, 60), lambda u, X, Y: (Y*X, X*u(1, 10), u(.2, .7))),
    Family("A/2*l*exp(l/2*(2*m + l*s^2 - 2*x))*erfc((m + l*s^2 - x)/(sqrt(2)*s))", even(0, 20, 150), lambda u, X, Y: (Y*X, u(.4, 1.5)/X, X*u(5, 9), X*u(.4, 1))),
    Family("b + A*(q*g + x - c)^2/(g^2 + (x-c)^2)", even(500, 540, 150), lambda u, X, Y: (Y*.3, Y*.2, u(1, 3), X*u(1, 3), X*u(512, 528))),
    Family("M/sqrt(x)*exp(-tau/x)", even(.1, 20, 50), lambda u, X, Y: (Y*X**.5, X*u(.5, 4))),
    Family("A*exp(-x/tau)*sin(2*pi*f*x + phi) + b", even(0, 10, 300), lambda u, X, Y: (Y, X*u(2, 8), u(.3, 8)/X, u(-3, 3), Y*u(-1, 1))),
    Family("exp(-g*x)*(a*cos(w*x) + b*sin(w*x))", even(0, 10, 120), lambda u, X, Y: (u(.1, .8)/X, Y*u(-1, 1), u(2, 25)/X, Y)),
    Family("b + A*cos(2*pi*(x - x0)/T)", even(100, 172, 49), lambda u, X, Y: (Y, Y*u(.2, 1), X*u(0, 24), X*u(12, 30))),
    Family("A1*sin(w1*x + p1) + A2*sin(w2*x + p2) + m*x", even(0, 10, 250), lambda u, X, Y: (Y, u(2, 10)/X, u(-3, 3), Y*u(.2, 1), u(12, 40)/X, u(-3, 3), Y/X*u(-.2, .2))),
    Family("A*sin(w*x/2)^2*exp(-x/T) + b", even(0, 10, 150), lambda u, X, Y: (Y, u(2, 15)/X, X*u(4, 20), Y*.1)),
    Family("V*x/(K + x + x^2/Ki)", spaced(.03, 100, 16), lambda u, X, Y: (Y, X*u(.3, 2), X*u(5, 40))),
    Family("x/(a + b*x)", spaced(.1, 30, 12), lambda u, X, Y: (X/Y*u(.5, 5), 1/Y)),
    Family("V*x/(K*(1 + z/Kc) + x*(1 + z/Ku))", KINETICS, lambda u, X, Y: (Y, X*u(.5, 3), X*u(.5, 3), X*u(3, 15))),
    Family("B1*x/(K1 + x) + B2*K2*x/(1 + K2*x) + ns*x", spaced(.003, 300, 40), lambda u, X, Y: (Y, X*u(.03, .1), Y*u(.5, 2), u(.1, .3)/X, Y/X*.002)),
    Family("F0 + dF*((P + x + Kd) - sqrt((P + x + Kd)^2 - 4*P*x))/(2*P)", even(0, 10, 25), lambda u, X, Y: (Y*.3, Y, X*u(2, 5), X*u(.05, 1))),
    Family("qm*C*x/((p0 - x)*(1 + (C-1)*x/p0))", even(.02, .8, 25), lambda u, X, Y: (Y, u(10, 100), X*u(.9, 1.1))),
    Family("(a*10^(-x) + b*10^(-pK))/(10^(-x) + 10^(-pK))", even(2, 12, 25), lambda u, X, Y: (Y*.2, Y, u(4, 10)), False),
    Family("k/(1 + 10^(pK1 - x) + 10^(x - pK2))", even(3, 11, 25), lambda u, X, Y: (Y, u(4.5, 6.5), u(7.5, 9.5)), False),
    Family("(an + bn*x + (au + bu*x)*exp(-(dG - m*x)/2.479))/(1 + exp(-(dG - m*x)/2.479))", even(0, 8, 40), lambda u, X, Y: (Y, Y/X*u(-.02, .02), Y*.2, Y/X*u(-.02, .02), (g := u(12, 40)), g/u(3, 5)/X)),
    Family("(f + u*exp(-dH/8.314*(1/x - 1/Tm)))/(1 + exp(-dH/8.314*(1/x - 1/Tm)))", KELVIN, lambda u, X, Y: (Y, Y*.2, u(1.5e5, 6e5), u(310, 345)), False),
    Family("f + (u - f)/(1 + exp((dH - x*dS)/(8.314*x)))", KELVIN, lambda u, X, Y: (Y, Y*.2, (h := u(1.5e5, 5e5)), h/u(310, 345)), False),
    Family("f + (u - f)/(1 + exp((dH*(1 - x/Tm) - dCp*(Tm - x + x*log(x/Tm)))/(8.314*x)))", even(265, 365, 80), lambda u, X, Y: (Y, Y*.2, u(1.5e5, 2.5e5), u(320, 340), u(5e3, 7e3)), False),
    Family("A*exp(-Ea/(8.314*x))", even(280, 340, 12), lambda u, X, Y: (Y*exp((e := u(4e4, 1.2e5))/8.314/340), e*X)),
    Family("10^(logA - B/(x + C))", even(20, 100, 15), lambda u, X, Y: (8 + log10(Y), X*u(1400, 1800), X*u(210, 240))),
    Family("2.08e10*x*exp(dS/8.314)*exp(-dH/(8.314*x))", even(280, 330, 12), lambda u, X, Y: (u(-80, 40) + 8.314*log(Y), u(5e4, 9e4)), False),
    Family("eta*exp(B/(x - T0))", even(250, 400, 25), lambda u, X, Y: (Y, X*u(300, 600), X*u(120, 170))),
    Family("A*(Tc - x)^beta", even(200, 299, 40), lambda u, X, Y: (Y*X**-(b := u(.3, .6)), X*u(299.5, 305), b)),
    Family("a*x^b + c", even(1, 50, 25), lambda u, X, Y: (Y*X**-(b := u(-1.5, 2.5)), b, Y*u(0, 1))),
    Family("(a + b*x + c*x^2)/(1 + d*x + e*x^2)", even(0, 10, 50), lambda u, X, Y: (Y*u(0, 1), Y/X*u(-1, 1), Y/X**2*u(.1, .5), u(-.4, .4)/X, u(.1, .3)/X**2)),
    Family("a*x^2/(b*x + c*sqrt(x) + 1)", even(.1, 5, 20), lambda u, X, Y: (Y/X**2, u(.7, .9)/X, -u(1.2, 1.6)/X**.5)),
    Family("1/N/(1 + x/tD)/sqrt(1 + x/(25*tD))*(1 + T/(1-T)*exp(-x/tT)) + G", spaced(1e-3, 1e3, 120), lambda u, X, Y: (1/Y, X*u(1, 5), u(.1, .4), X*u(.01, .05), Y*.01)),
    Family("inf + (zero - inf)*(1 + (l*x)^a)^((n-1)/a)", spaced(.01, 1000, 40), lambda u, X, Y: (Y*.02, Y, u(.3, 3)/X, u(1, 2.5), u(.3, .6))),
    Family("D*(1 - exp(-a*(x - r)))^2 + E", even(.7, 4, 40), lambda u, X, Y: (Y, u(1.2, 2.2)/X, X*u(1, 1.4), -Y)),
    Family("4*eps*((s/x)^12 - (s/x)^6)", even(.97, 2.5, 40), lambda u, X, Y: (Y, X*u(.97, 1.02))),
    Family("A/x^5/(exp(B/x) - 1)", even(.2, 3, 50), lambda u, X, Y: (Y*X**5, X*u(2, 5))),
    Family("log10(A*exp(-k1*x) + B*exp(-k2*x))", even(0, 10, 30), lambda u, X, Y: (Y, u(2, 4)/X, Y*10**u(-4, -2), u(.1, .4)/X)),
    Family("abs(M*(1 - 2*a*exp(-x/T1)))", spaced(.02, 10, 20), lambda u, X, Y: (Y, u(.85, 1), X*u(.4, 2))),
    Family("I0*(3*(sin(x*R) - x*R*cos(x*R))/(x*R)^3)^2 + b", even(.05, 3, 120), lambda u, X, Y: (Y, u(2, 6)/X, Y*.01)),
]
# fmt: on
