"""Seeded random epidemic models, each with its R0 from matrices that are built beside it."""

import re
from types import SimpleNamespace

import numpy as np

from fractb import Model


def random_epidemic(seed):
    """Groups that mix at random, with stages of infection, and maybe waning and vaccination.

    The population is closed, has a fixed inflow, or has births that balance or outrun its deaths.
    """
    rng = np.random.default_rng(seed)
    values, flows, initial, counters = {}, [], {}, {}

    def rate(name, low, high):
        values[name] = float(f"{rng.uniform(low, high):.4g}")
        return values[name]

    groups, stages = range(rng.integers(1, 4)), range(rng.integers(1, 4))
    kind = rng.choice(["closed", "inflow", "balanced", "growing"])
    standard = kind == "growing" or rng.random() < 0.5
    waning, vaccine, deadly = rng.random(3) < 0.5
    mu = 0 if kind == "closed" else rate("mu", 0.01, 0.05)
    births = rate("b", 0.06, 0.09) if kind == "growing" else mu
    size = len(groups) * len(stages)
    F, V, susceptible, totals = np.zeros((size, size)), np.zeros((size, size)), [], []
    definitions, infected = {}, [f"I{g}{k}" for g in groups for k in stages]
    for g in groups:
        sick = [f"I{g}{k}" for k in stages]
        members = [f"S{g}", *[f"V{g}"] * int(vaccine), *sick, f"R{g}"]
        initial |= {state: int(rng.integers(1, 400)) for state in members}
        definitions[f"N{g}"] = " + ".join(members)
        total, protected = sum(initial[state] for state in members), 0
        if kind == "inflow":
            total = rate(f"L{g}", 10, 30) / mu
        if kind != "closed":
            inflow = {"inflow": f"L{g}", "balanced": f"mu*N{g}", "growing": f"b*N{g}"}[kind]
            flows += [(None, f"S{g}", inflow), *((x, None, f"mu*{x}") for x in members)]
        if vaccine:
            v, w = rate(f"v{g}", 0.01, 0.2), rate(f"w{g}", 0.01, 0.2)
            protected = v / (v + w + births) * (1 - rate(f"e{g}", 0.1, 0.5))
            flows += [(f"S{g}", f"V{g}", f"v{g}*S{g}"), (f"V{g}", f"S{g}", f"w{g}*V{g}")]
            flows.append((f"V{g}", sick[0], f"e{g}*force{g}*V{g}"))
            counters[f"doses{g}"] = f"v{g}*S{g}"
        flows.append((f"S{g}", sick[0], f"force{g}*S{g}"))
        for k, (state, after) in enumerate(zip(sick, [*sick[1:], f"R{g}"], strict=True)):
            at = infected.index(state)
            V[at, at] = (onward := rate(f"g{g}{k}", 0.1, 0.6)) + mu
            flows.append((state, after, f"g{g}{k}*{state}"))
            if after in sick:
                V[at + 1, at] = -onward
                counters[f"onset{g}{k}"] = f"g{g}{k}*{state}"
        if deadly:
            V[at, at] += rate(f"d{g}", 0.01, 0.09)
            flows.append((sick[-1], None, f"d{g}*{sick[-1]}"))
            counters[f"alive{g}"] = f"-d{g}*{sick[-1]}"
        if waning:
            rate(f"r{g}", 0.01, 0.1)
            flows.append((f"R{g}", f"S{g}", f"r{g}*R{g}"))
        counters |= {f"cases{g}": f"force{g}*S{g}", f"days{g}": sick[-1], "clock": "1"}
        susceptible.append(total * (1 - protected))
        totals.append(total)
    for g in groups:
        contacts = []
        for h in groups:
            last, scale = f"I{h}{stages[-1]}", 1 if standard else 1e-3
            beta = rate(f"beta{g}{h}", 0.1 * scale, scale) / (totals[h] if standard else 1)
            F[infected.index(f"I{g}0"), infected.index(last)] = beta * susceptible[g]
            contacts.append(f"beta{g}{h}*{last}" + f"/N{h}" * int(standard))
        definitions[f"force{g}"] = " + ".join(contacts)
    radius = np.abs(np.linalg.eigvals(F @ np.linalg.inv(V))).max()
    parts = {"values": values, "flows": flows, "initial": initial, "counters": counters}
    return SimpleNamespace(
        r0=radius, kind=kind, definitions=definitions, infected=infected, **parts
    )


def written(case, rng, flows=False, numbers=False, counting=False):
    """The case with its states in a random order: as flows or equations, with names or numbers."""

    def spelled(text):
        return re.sub(r"\w+", lambda m: str(case.values.get(m[0], m[0])), text) if numbers else text

    initial, moves = dict(case.initial), list(case.flows)
    for name, change in case.counters.items() if counting else ():
        if rng.random() < 0.6:
            initial[name] = int(rng.integers(0, 900))
            moves.append((name, None, change[1:]) if change[0] == "-" else (None, name, change))
    initial = {state: initial[state] for state in rng.permutation(list(initial)).tolist()}
    moves = [moves[k] for k in rng.permutation(len(moves))]
    options = {
        "parameters": {} if numbers else case.values,
        "definitions": {name: spelled(text) for name, text in case.definitions.items()},
        "infected": rng.permutation(case.infected).tolist(),
    }
    tables = [{"from": a, "to": b, "rate": spelled(rate)} for a, b, rate in moves]
    model = Model(None, initial, flows=tables, **options)
    return model if flows else Model(model.equations, initial, **options)
