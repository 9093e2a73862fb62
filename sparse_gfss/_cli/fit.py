"""sparse-gfss fit"""

from argparse import Namespace

from .._scanner.fit import fit
from .common import check_outputs, fit_options, graph_from


def run(arguments: Namespace) -> None:
    check_outputs([arguments.output], [arguments.graph])
    # A model is saved to be used often.
    scanner = fit(graph_from(arguments), **fit_options(arguments, n_signals=10_000))
    scanner.save(arguments.output)
    print(f"Saved {arguments.output}: {scanner}")
