"""A fit's files."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from tbsim.output import frames
from tbsim.output.config_file import write_config
from tbsim.output.folder import Folder
from tbsim.output.tables import write_csv, write_records


def overview(result: dict[str, Any]) -> dict[str, Any]:
    """The result without a posterior's long arrays."""
    if "posterior" not in result:
        return result
    long = ("draws", "traces", "priors")
    return result | {"posterior": {k: v for k, v in result["posterior"].items() if k not in long}}


def _write_forecast(folder: Folder, result: Mapping[str, Any]) -> None:
    """Each series without a change, and the forecast's own output under each scenario."""
    forecast = result["forecast"]
    (baseline, first), *others = forecast["scenarios"].items()
    own, years = forecast["output"], {"year": forecast["year"]}
    bands = [(n, baseline, band) for n, band in ({own: first | years} | result["bands"]).items()]
    bands += [(own, title, band | years) for title, band in others]
    keys = ["median", "low", "high", "predicted", "predicted_low", "predicted_high"]
    rows = [
        [year, name, title, *(float(band[key][index]) if key in band else None for key in keys)]
        for name, title, band in bands
        for index, year in enumerate(band["year"].tolist())
    ]
    write_csv(folder, "forecast.csv", ["year", "observable", "scenario", *keys], rows)


def write_fit(folder: Folder, result: Mapping[str, Any]) -> None:
    """The fitted values, the estimates, the comparison and the fitted config."""
    tables = frames.of_fit(result)
    files = {"rows": "fit", "estimates": "estimates", "comparison": "orders", "answers": "answers"}
    for key, name in files.items():
        write_records(folder, f"{name}.csv", tables[key])
    if draws := tables["draws"]:
        write_csv(folder, "draws.csv", list(draws), np.column_stack(list(draws.values())).tolist())
    if result.get("forecast"):
        _write_forecast(folder, result)
    write_config(folder, "fitted.yaml", "fit", result["fitted_config"])
