"""Models of the literature that are not built in, each with its R0 as worked out on paper.

The values are illustrative.
"""

from types import SimpleNamespace

import numpy as np

from fractb import Model


def malaria():
    """After Chitnis, Hyman and Cushing (2008): both populations are logistic."""
    equations = {
        "Sh": "Lh + psih*Nh + rho*Rh - lh*Sh - fh*Sh",
        "Eh": "lh*Sh - nuh*Eh - fh*Eh",
        "Ih": "nuh*Eh - gamma*Ih - fh*Ih - delta*Ih",
        "Rh": "gamma*Ih - rho*Rh - fh*Rh",
        "Sv": "psiv*Nv - lv*Sv - fv*Sv",
        "Ev": "lv*Sv - nuv*Ev - fv*Ev",
        "Iv": "nuv*Ev - fv*Iv",
    }
    definitions = {
        "Nh": "Sh + Eh + Ih + Rh",
        "Nv": "Sv + Ev + Iv",
        "bites": "sv*sh/(sv*Nv + sh*Nh)",
        "lh": "bites*bhv*Iv",
        "lv": "bites*(bvh*Ih + brh*Rh)",
        "fh": "m1h + m2h*Nh",
        "fv": "m1v + m2v*Nv",
    }
    parameters = {"Lh": 0.033, "psih": 1.1e-4, "psiv": 0.13, "sv": 0.5, "sh": 19, "bhv": 0.022}
    parameters |= {"bvh": 0.48, "brh": 0.048, "nuh": 0.1, "nuv": 0.091, "gamma": 0.0035}
    parameters |= {"delta": 9e-5, "rho": 5.5e-4, "m1h": 1.6e-5, "m2h": 3e-7}
    parameters |= {"m1v": 0.033, "m2v": 2e-5}

    def r0(p):
        net = p.psih - p.m1h
        Nh, Nv = (net + np.sqrt(net**2 + 4 * p.m2h * p.Lh)) / (2 * p.m2h), (p.psiv - p.m1v) / p.m2v
        bites, fh = p.sv * p.sh / (p.sv * Nv + p.sh * Nh), p.m1h + p.m2h * Nh
        to_humans = p.nuv / (p.nuv + p.psiv) * bites * Nh * p.bhv / p.psiv
        to_vectors = p.nuh / (p.nuh + fh) * bites * Nv / (p.gamma + p.delta + fh)
        return np.sqrt(to_humans * to_vectors * (p.bvh + p.brh * p.gamma / (p.rho + fh)))

    initial = [500, 10, 30, 0, 4000, 100, 50]
    return Model(
        equations, initial, parameters, definitions=definitions, infected="Eh Ih Rh Ev Iv"
    ), r0


def ebola():
    """Legrand's SEIHFR, with the derived shares that PyGOM's manual gives it."""
    equations = {
        "S": "-new",
        "E": "new - alpha*E",
        "I": "alpha*E - (gh*theta + gi*(1 - theta)*(1 - d1) + gd*(1 - theta)*d1)*I",
        "H": "gh*theta*I - (gdh*d2 + gih*(1 - d2))*H",
        "F": "gd*(1 - theta)*d1*I + gdh*d2*H - gf*F",
        "R": "gi*(1 - theta)*(1 - d1)*I + gih*(1 - d2)*H + gf*F",
    }
    parameters = {"bI": 0.588, "bH": 0.794, "bF": 7.653, "alpha": 1, "gh": 1.4, "gi": 0.7}
    parameters |= {"gd": 0.73, "gf": 3.5, "admitted": 0.8, "delta": 0.81, "N": 200_000}

    def r0(p):
        p.gdh, p.gih = 1 / (1 / p.gd - 1 / p.gh), 1 / (1 / p.gi - 1 / p.gh)
        p.d1 = p.delta * p.gi / (p.delta * p.gi + (1 - p.delta) * p.gd)
        p.d2 = p.delta * p.gih / (p.delta * p.gih + (1 - p.delta) * p.gdh)
        out = p.admitted * (p.gi * (1 - p.d1) + p.gd * p.d1)
        p.theta = out / (out + (1 - p.admitted) * p.gh)
        ward, home = p.gh * p.theta, p.gd * (1 - p.theta) * p.d1
        leaving = ward + home + p.gi * (1 - p.theta) * (1 - p.d1)
        stay = ward / (p.gdh * p.d2 + p.gih * (1 - p.d2))
        return (p.bI + p.bH * stay + p.bF * (home + p.gdh * p.d2 * stay) / p.gf) / leaving

    definitions = {
        "new": "(bI*S*I + bH*S*H + bF*S*F)/N",
        "gdh": "1/(1/gd - 1/gh)",
        "gih": "1/(1/gi - 1/gh)",
        "d1": "delta*gi/(delta*gi + (1 - delta)*gd)",
        "d2": "delta*gih/(delta*gih + (1 - delta)*gdh)",
        "out": "admitted*(gi*(1 - d1) + gd*d1)",
        "theta": "out/(out + (1 - admitted)*gh)",
    }
    initial = ["N - 903", 0, 3, 0, 0, 900]
    return Model(equations, initial, parameters, definitions=definitions, infected="E I H F"), r0


def two_strains():
    """Drug-sensitive and resistant TB, where failed treatment turns one into the other."""
    equations = {
        "S": "b - b*S - b1*S*I1 - b2*S*I2",
        "E1": "b1*S*I1 - (b + n1 + r1)*E1 + p*r2*I1 + b3*T*I1 - b2*E1*I2",
        "I1": "n1*E1 - (b + r2)*I1",
        "T": "r1*E1 + (1 - p - q)*r2*I1 - b3*T*I1 - b*T - b2*T*I2",
        "E2": "q*r2*I1 - (b + n2)*E2 + b2*(S + E1 + T)*I2",
        "I2": "n2*E2 - b*I2",
    }
    parameters = {"b": 0.1, "b1": 13, "b2": 0.2, "b3": 6, "n1": 0.5, "n2": 0.4}
    parameters |= {"r1": 1, "r2": 2, "p": 0.3, "q": 0.05}

    def r0(p):
        first = p.b1 * p.n1 / ((p.b + p.n1 + p.r1) * (p.b + p.r2) - p.n1 * p.p * p.r2)
        return max(first, p.b2 * p.n2 / (p.b * (p.b + p.n2)))

    return Model(equations, [0.9, 0, 0.05, 0, 0, 0.05], parameters, infected="E1 I1 E2 I2"), r0


def vaccination():
    """SIS with a leaky vaccine. These values give a backward bifurcation."""
    equations = {
        "S": "mu*N - beta*S*I/N - (mu + phi)*S + c*I + theta*V",
        "I": "beta*(S + sigma*V)*I/N - (mu + c)*I",
        "V": "phi*S - sigma*beta*V*I/N - (mu + theta)*V",
    }
    parameters = {"mu": 0.01, "beta": 5, "phi": 0.5, "c": 1, "theta": 0.01, "sigma": 0.1}

    def r0(p):
        return p.beta / (p.mu + p.c) * (p.mu + p.theta + p.sigma * p.phi) / (p.mu + p.theta + p.phi)

    definitions = {"N": "S + I + V"}
    return Model(equations, [700, 100, 200], parameters, definitions=definitions, infected="I"), r0


def age_groups(groups=3):
    """A closed SEIR with proportionate mixing."""
    equations, initial, parameters, ages = {}, [], {"q": 0.05, "sigma": 0.3}, range(1, groups + 1)
    for k in ages:
        equations[f"S{k}"] = f"-q*c{k}*S{k}*force"
        equations[f"E{k}"] = f"q*c{k}*S{k}*force - sigma*E{k}"
        equations[f"I{k}"] = f"sigma*E{k} - g{k}*I{k}"
        equations[f"R{k}"] = f"g{k}*I{k}"
        initial += [f"N{k} - 110", 0, 10, 100]
        parameters |= {f"c{k}": 4 + 30 / (k + 1), f"g{k}": 0.3 / k**0.5, f"N{k}": 1000 * k}
    contacts = (" + ".join(f"c{k}*{x}{k}" for k in ages) for x in "IN")

    def r0(p):
        c, g, N = (np.array([getattr(p, f"{x}{k}") for k in ages]) for x in "cgN")
        return p.q * (c**2 * N / g).sum() / (c * N).sum()

    definitions = {"force": "({})/({})".format(*contacts)}
    infected = [f"{x}{k}" for k in ages for x in "EI"]
    return Model(equations, initial, parameters, definitions=definitions, infected=infected), r0


def covid():
    """SIDARTHE: four infectious states, detected or not, with or without symptoms."""
    equations = {
        "S": "-S*(alpha*I + beta*D + gamma*A + delta*R)",
        "I": "S*(alpha*I + beta*D + gamma*A + delta*R) - (epsilon + zeta + lambda)*I",
        "D": "epsilon*I - (eta + rho)*D",
        "A": "zeta*I - (theta + mu + kappa)*A",
        "R": "eta*D + theta*A - (nu + xi)*R",
        "T": "mu*A + nu*R - (sigma + tau)*T",
        "H": "lambda*I + rho*D + kappa*A + xi*R + sigma*T",
        "E": "tau*T",
    }
    parameters = {"alpha": 0.57, "beta": 0.0114, "gamma": 0.456, "delta": 0.0114, "epsilon": 0.171}
    parameters |= {"zeta": 0.1254, "eta": 0.1254, "theta": 0.3705, "mu": 0.0171, "nu": 0.0274}
    parameters |= {"tau": 0.01, "lambda": 0.0342, "rho": 0.0342}
    parameters |= {"kappa": 0.0171, "xi": 0.0171, "sigma": 0.0171}

    def r0(p):
        D, A = p.epsilon / (p.eta + p.rho), p.zeta / (p.theta + p.mu + p.kappa)
        R = (p.eta * D + p.theta * A) / (p.nu + p.xi)
        leaving = p.epsilon + p.zeta + getattr(p, "lambda")
        return (p.alpha + p.beta * D + p.gamma * A + p.delta * R) / leaving

    initial = [0.9, 0.02, 0.02, 0.01, 0.01, 0.01, 0.02, 0.01]
    return Model(equations, initial, parameters, infected="I D A R"), r0


def cholera():
    """SIWR, where water carries infection too, with each rate raised to the order."""
    equations = {
        "S": "mu^a - bW^a*S*W - bI^a*S*I - mu^a*S",
        "I": "bW^a*S*W + bI^a*S*I - (gamma^a + mu^a)*I",
        "W": "xi^a*(I - W)",
        "R": "gamma^a*I - mu^a*R",
    }
    parameters = {"mu": 0.01, "bW": 0.4, "bI": 0.25, "gamma": 0.25, "xi": 0.03, "a": 0.9}

    def r0(p):
        return (p.bW**p.a + p.bI**p.a) / (p.gamma**p.a + p.mu**p.a)

    return Model(equations, [0.99, 0.01, 0, 0], parameters, "a", infected="I W"), r0


def dengue():
    """Hosts of a constant number, and vectors with a constant inflow."""
    equations = {
        "Sh": "muh*Nh - bh*b*Sh*Iv/Nh - muh*Sh",
        "Ih": "bh*b*Sh*Iv/Nh - (muh + gamma)*Ih",
        "Rh": "gamma*Ih - muh*Rh",
        "Sv": "A - bv*b*Sv*Ih/Nh - muv*Sv",
        "Iv": "bv*b*Sv*Ih/Nh - muv*Iv",
    }
    parameters = {"muh": 0.001, "bh": 0.75, "bv": 1, "b": 0.5, "gamma": 0.14, "A": 4e3, "muv": 0.25}

    def r0(p):
        return np.sqrt(p.b**2 * p.bh * p.bv * p.A / (10_000 * p.muv**2 * (p.muh + p.gamma)))

    definitions = {"Nh": "Sh + Ih + Rh"}
    initial = [9000, 100, 900, 5000, 10]
    return Model(equations, initial, parameters, definitions=definitions, infected="Ih Iv"), r0


PUBLISHED = [malaria, ebola, two_strains, vaccination, age_groups, covid, cholera, dengue]


def by_hand(r0, parameters):
    return float(r0(SimpleNamespace(**parameters)))
