"""Run a plan on IBM from Python, and store its shots in the run. Needs "ghzsense[ibm]".

    python examples/submit_ibm.py RUN                           # IBM's local fake of the chip
    python examples/submit_ibm.py RUN --backend ibm_kingston    # the chip itself: this is billed

It is safe to stop and run again: jobs under way are fetched, and only what is left is sent.
"""

import argparse
import sys

import ghzsense


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description="Run a plan on IBM and store its shots.")
    parser.add_argument("run", help="the run folder")
    parser.add_argument("--backend", default="fake", help="a real chip, such as ibm_kingston")
    args = parser.parse_args(argv)
    try:
        plan, _ = ghzsense.load_run(args.run)
        batch = ghzsense.execute(plan, f"ibm:{args.backend}", args.run)
    except ghzsense.InputError as error:
        sys.exit(str(error))
    print(*batch.notes, f"{batch.shots:,} shots. Next: ghzsense analyze {args.run}", sep="\n")


if __name__ == "__main__":
    main()
