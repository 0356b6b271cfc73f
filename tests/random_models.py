"""Seeded models with groups, strains, reservoirs and rates of zero, typed as equations."""

from collections import defaultdict

import numpy as np

CONTACTS = [
    "{I}/N",
    "{I}/1000",
    "{I}/(300 + {I})",
    "{I}/({group})",
    "(1 - exp(-{I}/800))",
    "{I}/N*(1 + 4*{I}/N)",
]
TREATMENTS = ["{I}", "{I}/(1 + {I}/30)", "{I}^2/(10 + {I})"]


class RandomModel:
    """`config` is for tbsim, and `change` computes the same equations without it."""

    def __init__(self, seed, closed=None):
        self.rng = rng = np.random.default_rng(seed)
        self.closed = rng.random() < 0.3 if closed is None else closed
        self.compartments, self.parameters, self.sides = {}, {}, defaultdict(str)
        groups, strains = range(rng.integers(1, 3)), "ab"[: rng.integers(1, 3)]
        latent = {strain: rng.random() < 0.5 for strain in strains}
        members = {g: self.group(g, latent) for g in groups}
        for strain in strains:
            sources = [
                rng.choice(CONTACTS).format(I=f"I{strain}{g}", group=" + ".join(members[g]))
                for g in groups
            ]
            if rng.random() < 0.4:
                sources.append(self.reservoir(strain))
            for g in groups:
                self.disease(strain, g, sources, latent[strain])
        if len(strains) > 1:
            self.move("Ia0", "Ib0", f"{self.rate(0.01, 0.1, 0.5)}*Ia0")
        if len(groups) > 1:
            self.move("S0", "S1", f"{self.rate(0.01, 0.1, 0.6 * (not self.closed))}*S0")
            self.move("S1", "S0", f"{self.rate(0.01, 0.1, 0.6 * (not self.closed))}*S1")
        self.people = [name for name, c in self.compartments.items() if c.get("people", True)]
        model = {"compartments": self.compartments, "parameters": self.parameters}
        self.config = {"model": model | {"equations": dict(self.sides)}}

    def rate(self, low, high, zero=0.0):
        name, value = f"k{len(self.parameters)}", np.exp(self.rng.uniform(*np.log([low, high])))
        self.parameters[name] = float(value) * (self.rng.random() >= zero)
        return name

    def move(self, source, target, amount):
        for name, sign in ((source, "-"), (target, "+")):
            if name:
                self.sides[name] += f" {sign} {amount}"

    def group(self, g, latent):
        own = {f"S{g}": {"initial": 900}, f"R{g}": {"initial": 10}}
        for strain, stage in latent.items():
            for letter in "EI" if stage else "I":
                own[f"{letter}{strain}{g}"] = {"initial": self.rng.uniform(1, 99), "strain": strain}
        self.compartments |= own
        self.move(f"R{g}", f"S{g}", f"{self.rate(0.05, 1, 0.4 * (not self.closed))}*R{g}")
        if not self.closed:
            death = self.rate(0.02, 0.3)
            self.move(None, f"S{g}", f"1000*{death}")
            for name in own:
                self.move(name, None, f"{death}*{name}")
        return list(own)

    def reservoir(self, strain):
        name = f"W{strain}"
        self.compartments[name] = {"initial": 5, "strain": strain, "people": False}
        self.move(None, name, f"{self.rate(0.2, 3, 0.2)}*I{strain}0")
        self.move(name, None, f"{self.rate(0.3, 3)}*{name}")
        return f"{name}/(2000 + {name})"

    def disease(self, strain, g, sources, latent):
        ill = f"I{strain}{g}"
        first = f"E{strain}{g}" if latent else ill
        force = " + ".join(f"{self.rate(0.2, 5, 0.3)}*{source}" for source in sources)
        self.move(f"S{g}", first, f"({force})*S{g}")
        self.move(f"R{g}", first, f"{self.rate(0.1, 2, 0.6)}*({force})*R{g}")
        if latent:
            self.move(first, ill, f"{self.rate(0.1, 2)}*{first}")
        self.move(ill, f"R{g}", f"{self.rate(0.1, 1)}*{ill}")
        treated = self.rng.choice(TREATMENTS).format(I=ill)
        self.move(ill, f"R{g}", f"{self.rate(0.1, 3, 0.3)}*{treated}")
        if not self.closed:
            self.move(ill, None, f"{self.rate(0.01, 0.3, 0.5)}*{ill}")

    def change(self, y):
        names = dict(zip(self.compartments, y, strict=True))
        names |= self.parameters | {"N": sum(names[name] for name in self.people), "exp": np.exp}
        # The text is this file's own.
        sides = (self.sides[name].replace("^", "**").strip() for name in self.compartments)
        return np.array([eval(side, names) for side in sides])

    def jacobian(self, y):
        """By complex steps, which are exact to rounding."""
        return np.array([self.change(y + 1e-30j * unit).imag for unit in np.eye(len(y))]).T * 1e30
