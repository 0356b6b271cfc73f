"""What a model's form and its derivative cost: equations against flows, and each operator."""

from functools import partial

import yaml
from harness import ROOT, best_times, heading, report

import tbsim

FLOWS = yaml.safe_load((ROOT / "tbsim/model/builtin/tb.yaml").read_text())
EQUATIONS = {key: value for key, value in FLOWS.items() if key != "flows"}
EQUATIONS |= yaml.safe_load((ROOT / "tests/typed_tb.yaml").read_text())
OPERATORS = {
    "Caputo-Fabrizio": {"definition": "caputo-fabrizio"},
    "Caputo-Fabrizio with a jump": {"definition": "caputo-fabrizio", "start": "jump"},
    "Atangana-Baleanu": {"definition": "atangana-baleanu"},
    "fractal-fractional": {"fractal": 0.85},
    "an order for each compartment": {"compartments": {"Ls": 0.7, "Is": 0.9, "Ix": 1}},
}


def main() -> None:
    heading("tb typed as equations, over tb as flows")
    jobs = {
        "adaptive": (tbsim.simulate, {}),
        "nsfd, 100,000 steps": (tbsim.simulate, {"h": 2e-4, "output_step": 1}),
        "r0": (tbsim.r0, {}),
        "stability": (tbsim.stability, {}),
    }
    for name, (work, settings) in jobs.items():
        config = {"derivative": {"alpha": 0.8}, "t_end": 20} | settings
        loaded = (tbsim.load(config | {"model": model}) for model in (EQUATIONS, FLOWS))
        typed, flows = best_times(*(partial(work, experiment) for experiment in loaded))
        report(name, typed / flows, "<=", 1.5)
    heading("Each operator over Caputo's, at order 0.8")
    for settings in ({"rtol": 1e-6}, {"rtol": 1e-9}, {"h": 2e-4, "output_step": 1}):
        config = {"parameters": {"beta": 4}, "t_end": 20} | settings
        loaded = [
            tbsim.load(config | {"derivative": {"alpha": 0.8} | own})
            for own in ({}, *OPERATORS.values())
        ]
        caputo, *others = best_times(*(partial(tbsim.simulate, e) for e in loaded), rounds=20)
        for name, seconds in zip(OPERATORS, others, strict=True):
            report(f"{name}, {settings}", seconds / caputo, "<=", 2)


if __name__ == "__main__":
    main()
