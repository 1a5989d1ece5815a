"""From a stacked CSV of irregular measurements to a cross-validated risk for each row, which is then served live.

The file has a row for each measurement, with the columns patient, time, variable, value and label. The label is 1 where
an alarm would be right, and 0 elsewhere. Without a file, one is generated.
"""

from __future__ import annotations

import argparse
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import GroupKFold, cross_val_predict
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import StandardScaler

from sigjit import PathBatch
from sigjit.sklearn import FillGaps, RollingSignatures, ScalePaths

Floats = NDArray[np.float64]

HEADER = "patient", "time", "variable", "value", "label"
HOUR, FOLDS = pd.Timedelta(hours=1), 5
COLUMNS = {"id": "patient", "stamps": "time", "variable": "variable", "value": "value", "unit": HOUR}
# Each variable's usual value, its spread among patients, its noise, its change in illness, and measurements in an hour.
VARIABLES = {"pulse": (75, 12, 3, 18, 1.0), "pressure": (120, 15, 4, -20, 0.5), "temperature": (36.8, 0.3, 0.2, 1, 0.2)}


def generate(file: Path) -> None:
    """Write two days of 120 patients. Half fall ill, by less than patients differ, so that only a trend shows it."""
    random, parts = np.random.default_rng(0), []
    for patient in range(120):
        onset, admitted = random.uniform(20, 40) if patient % 2 else np.inf, pd.Timestamp("2024-03-01") + patient * HOUR
        for variable, (usual, spread, noise, change, rate) in VARIABLES.items():
            hours = random.uniform(0, min(48, onset + 10), random.poisson(48 * rate))
            illness = np.clip((hours - onset) / 8, 0, None)
            values = random.normal(random.normal(usual, spread) + change * illness, noise).round(1)
            times, labels = (admitted + pd.to_timedelta(hours, "h")).round("min"), (hours > onset + 2).astype(int)
            parts.append(pd.DataFrame(dict(zip(HEADER, (patient, times, variable, values, labels), strict=True))))
    pd.concat(parts).sort_values("time", kind="stable").to_csv(file, index=False)


def fitted(table: pd.DataFrame) -> tuple[Pipeline, Floats]:
    """Return the model, and for each row the risk by a model that never saw its patient."""
    features = RollingSignatures(2, **COLUMNS, span=8 * HOUR, steps=[FillGaps(), ScalePaths()], time=True)
    model = make_pipeline(features, StandardScaler(), LogisticRegression(max_iter=1000))
    folds = GroupKFold(FOLDS).split(table, groups=table["patient"])
    risks = cross_val_predict(model, table, table["label"], cv=folds, method="predict_proba")[:, 1]
    return model.fit(table, table["label"]), risks


def served(model: Pipeline, rows: pd.DataFrame) -> Floats:
    """Return the risk of each row as it arrives."""
    stream, classifier = model[0].stream(), model[1:]
    return np.array([classifier.predict_proba([stream.push(row)])[0, 1] for row in rows.to_dict("records")])


def draw(rows: pd.DataFrame, risks: dict[str, Floats], output: Path) -> None:
    # A bare Figure, unlike pyplot, needs no display.
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8, 5), layout="constrained")
    top, bottom = figure.subplots(2, sharex=True)
    for variable, own in rows.groupby("variable"):
        top.plot(own["hours"], (own["value"] - own["value"].mean()) / own["value"].std(), ".-", lw=0.5, label=variable)
    top.set(title=f"Patient {rows['patient'].iloc[0]}", ylabel="standardised value")
    bottom.fill_between(rows["hours"], rows["label"], step="post", color="0.9", label="an alarm would be right")
    for (name, values), style in zip(risks.items(), ("-", "--"), strict=True):
        bottom.step(rows["hours"], values, style, where="post", label=name)
    bottom.set(xlabel="hours since the first measurement", ylabel="risk")
    top.legend()
    bottom.legend()
    figure.savefig(output, dpi=150, format=output.suffix[1:] or "png")


def run(file: Path, output: Path) -> None:
    table = pd.read_csv(file, sep=None, engine="python", encoding="utf-8-sig").dropna(how="all")
    table = table.rename(columns=lambda name: name.strip().lower())
    if lacking := [name for name in HEADER if name not in table]:
        sys.exit(f"error: {file} lacks the columns {lacking}. It has {list(table)}")
    model, risks = fitted(table)
    print(
        f"{len(table):,} rows of {table['patient'].nunique()} patients give {model[-1].n_features_in_} features each."
    )
    print(f"Cross-validated area under the ROC curve: {roc_auc_score(table['label'], risks):.3f}")

    patient = table.groupby("patient")["label"].sum().idxmax()
    rows = table.assign(risk=risks)[table["patient"] == patient]
    in_order = PathBatch.from_table(rows.assign(row=range(len(rows))), None, "time", ["row"], unit=HOUR)
    rows = rows.iloc[in_order[0][:, 0].astype(int)].assign(hours=in_order.stamps[0])
    live = served(model, rows)
    print(f"Largest difference between batch and live: {np.abs(live - model.predict_proba(rows)[:, 1]).max():.1e}")
    draw(rows, {"cross-validated": rows["risk"].to_numpy(), "live, by the final model": live}, output)
    print(f"Saved the plot to {output.resolve()}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path, nargs="?", help="the measurements")
    parser.add_argument(
        "--output", type=Path, default=Path("early_warning.png"), help="the picture (default: %(default)s)"
    )
    arguments = parser.parse_args()
    try:
        if (file := arguments.file) is None:
            generate(file := arguments.output.with_name("generated_measurements.csv"))
            print(f"No file was given, so these are generated patients, not real ones. They are in {file}.")
        run(file, arguments.output)
    except ImportError as error:
        sys.exit(f"error: {error}. Run pip install '.[examples,sklearn,tables]' in sigjit's folder")
    except (OSError, ValueError) as error:
        sys.exit(f"error: {error}")


if __name__ == "__main__":
    main()
