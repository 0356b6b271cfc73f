"""How the cost grows from 20 to 200 compartments: age groups that all infect each other."""

import tempfile
from functools import partial
from pathlib import Path

import yaml
from harness import best_times, heading, peak_memory, report

import tbsim


def ages(count: int) -> dict:
    """S, L, I and R in each group, with ageing and a full matrix of contacts."""
    compartments, flows = {}, {"birth": {"to": "S0", "rate": "mu*1e5"}}
    for a in range(count):
        compartments |= {f"S{a}": 1e5 / count, f"L{a}": {"initial": 1, "strain": "tb"}}
        compartments |= {f"I{a}": {"initial": 1, "strain": "tb"}, f"R{a}": 0}
        for b in range(count):
            ends = {"from": f"S{a}", "to": f"L{a}", "contact": f"I{b}"}
            flows[f"infection{a}_{b}"] = ends | {"rate": f"beta*{0.3 + 0.7 ** abs(a - b):.3f}"}
        flows[f"onset{a}"] = {"from": f"L{a}", "to": f"I{a}", "rate": "k"}
        flows[f"cure{a}"] = {"from": f"I{a}", "to": f"R{a}", "rate": "g"}
        for stage in "SLIR":
            flows[f"death_{stage}{a}"] = {"from": f"{stage}{a}", "rate": "mu"}
            if a + 1 < count:
                ends = {"from": f"{stage}{a}", "to": f"{stage}{a + 1}"}
                flows[f"ageing_{stage}{a}"] = ends | {"rate": count / 80}
    parameters = {"mu": 0.015, "beta": 8, "k": 0.2, "g": 0.8}
    return {"compartments": compartments, "parameters": parameters, "flows": flows}


def main() -> None:
    heading("200 compartments over 20")
    configs = [{"model": ages(count), "t_end": 100, "rtol": 1e-6} for count in (5, 50)]
    jobs = {
        "stability": (tbsim.stability, 1),
        "adaptive at order 1": (tbsim.simulate, 1),
        "adaptive at order 0.8": (tbsim.simulate, 0.8),
    }
    for name, (job, alpha) in jobs.items():
        loaded = [tbsim.load(config | {"derivative": {"alpha": alpha}}) for config in configs]
        small, large = best_times(*(partial(job, one) for one in loaded), rounds=3)
        report(name, large / small, "<=", 100, f"[{small:.3g} s and {large:.3g} s]")
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "ages.yaml").write_text(yaml.safe_dump(configs[1], sort_keys=False))
        report("MB for stability", peak_memory("stability", "ages.yaml", cwd=folder), "<=", 600)


if __name__ == "__main__":
    main()
