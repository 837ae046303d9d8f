"""Run each paper's job, and print its published figures beside ours.

    python jobs/papers/reproduce.py DATA_FOLDER [--format markdown|csv] [--paper NAME] [--draws N]

The exit status is 1 if a figure is outside its tolerance.
"""

import argparse
import sys
import tempfile
import tomllib
import warnings
from importlib import import_module
from pathlib import Path

import pandas as pd

import mortdask

HERE = Path(__file__).parent
PAPERS = ("wong-tsui", "mayhew-smith", "pflaumer", "differences", "ozeki")


def reproduce(paper: str, data: Path, draws: int | None) -> pd.DataFrame:
    job = tomllib.loads((HERE / f"{paper}.toml").read_text())
    if job["data"]["source"] != "sample":
        job["data"]["source"] = data / Path(job["data"]["source"]).name
    job["forecast"] |= {"draws": draws} if draws else {}
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        results = mortdask.run(job, Path(folder, "store"))
        frame = pd.DataFrame(import_module(f"of_{paper.replace('-', '_')}").compare(results))
    frame.insert(3, "difference", frame["ours"] - frame["paper"])
    frame.insert(0, "source", paper)
    return frame


def print_markdown(frame: pd.DataFrame) -> None:
    for paper, rows in frame.groupby("source", sort=False):
        reasons = [reason for reason in dict.fromkeys(rows["reason"]) if reason]
        print(
            f"\n## {paper}\n\n| figure | paper | ours | difference | within |\n"
            "| --- | --: | --: | --: | --- |"
        )
        for row in rows.itertuples():
            within = (
                f"note {reasons.index(row.reason) + 1}" if row.reason else f"{row.tolerance:.2g}"
            )
            print(
                f"| {row.name} | {row.paper:.6g} | {row.ours:.6g} | "
                f"{row.difference:+.2g} | {within} |"
            )
        print("".join(f"\n{number}. {reason}" for number, reason in enumerate(reasons, 1)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("data", type=Path)
    parser.add_argument("--format", choices=["markdown", "csv"], default="markdown")
    parser.add_argument("--paper", choices=PAPERS, action="append")
    parser.add_argument("--draws", type=int, help="in place of each job's own number")
    arguments = parser.parse_args()
    try:
        frame = pd.concat(
            reproduce(p, arguments.data, arguments.draws) for p in arguments.paper or PAPERS
        )
    except mortdask.InputError as error:
        parser.exit(2, f"error: {error}\n")
    if arguments.format == "csv":
        frame.to_csv(sys.stdout, index=False)
    else:
        print_markdown(frame)
    missed = frame[
        (frame["reason"] == "") & ~(frame["difference"].abs() <= frame["tolerance"].astype(float))
    ]
    if len(missed):
        sys.exit(f"outside their tolerance: {'; '.join(missed['name'])}")


if __name__ == "__main__":
    main()
