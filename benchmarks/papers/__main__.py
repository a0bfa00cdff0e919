"""Redo the papers' comparisons, and print each paper's figures beside ours."""

import argparse
import importlib

PAPERS = ["ahrens", "lim_glynn", "golchi", "garces", "barton"]


def main(arguments=None):
    parser = argparse.ArgumentParser(prog="python -m benchmarks.papers", description=__doc__)
    parser.add_argument("names", nargs="*", help=f"of {', '.join(PAPERS)}; by default all")
    parser.add_argument("--quick", action="store_true", help="few repeats: seconds per paper")
    options = parser.parse_args(arguments)
    if unknown := set(options.names) - set(PAPERS):
        parser.error(f"no paper is named {', '.join(sorted(unknown))}")
    for name in options.names or PAPERS:
        paper = importlib.import_module(f"benchmarks.papers.{name}")
        print(f"## {paper.__doc__.splitlines()[0].rstrip('.')}\n")
        for table in paper.reproduce(options.quick):
            print(table, flush=True)


if __name__ == "__main__":
    main()
