"""Run a plan on Google from Python, and store its shots in the run. Needs "ghzsense[google]".

    python examples/submit_google.py RUN                                      # the virtual Willow
    python examples/submit_google.py RUN --backend PROJECT/PROCESSOR/CONFIG   # a real chip

It is safe to stop and run again: jobs under way are fetched, and only what is left is sent.
"""

import argparse
import sys

import ghzsense


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description="Run a plan on Google and store its shots.")
    parser.add_argument("run", help="the run folder")
    parser.add_argument("--backend", default="fake", help="a chip: PROJECT/PROCESSOR/CONFIG")
    args = parser.parse_args(argv)
    try:
        plan, _ = ghzsense.load_run(args.run)
        batch = ghzsense.execute(plan, f"google:{args.backend}", args.run)
    except ghzsense.InputError as error:
        sys.exit(str(error))
    print(*batch.notes, f"{batch.shots:,} shots. Next: ghzsense analyze {args.run}", sep="\n")


if __name__ == "__main__":
    main()
