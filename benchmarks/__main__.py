"""Run studies, print their tables, and store those that the manual shows."""

import argparse
from pathlib import Path

from benchmarks.catalogue import STUDIES
from benchmarks.studies.common import MissingDataError, Settings, quietly

DOCS = Path(__file__).parents[1] / "docs"

#: The columns that judge a study. They are printed, and left out of the manual.
VERDICTS = ["Target", "Met"]


def cell(value):
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return "" if value != value else f"{value:.4g}"
    return value


def is_shown(name):
    """Whether a page of the manual includes the study's table."""
    return any(f"tables/{name}.csv" in page.read_text("utf-8") for page in DOCS.glob("*.rst"))


def main():
    groups = sorted({group for group, _ in STUDIES.values()})
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="+", choices=[*groups, *STUDIES], help="groups or studies")
    parser.add_argument("--share", type=float, default=1.0, help="the share of the runs to make")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=-1, help="joblib workers")
    arguments = parser.parse_args()
    settings = Settings(arguments.share, arguments.seed, arguments.jobs)
    for name, (group, function) in STUDIES.items():
        if not {name, group} & set(arguments.names):
            continue
        try:
            table = quietly(function, settings).astype(object).map(cell)
        except MissingDataError as error:
            print(f"\n{name}: skipped; {error}")
            continue
        print(f"\n{name}\n{table.to_string(index=False)}", flush=True)
        if (settings.share, settings.seed) == (1, 0) and is_shown(name):
            stored = table.drop(columns=VERDICTS, errors="ignore")
            stored.to_csv(DOCS / "tables" / f"{name}.csv", index=False)


if __name__ == "__main__":
    main()
