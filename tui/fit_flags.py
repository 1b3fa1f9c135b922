"""The options that say how to fit, for the commands that take those of `identify`."""

from typing import Annotated

import typer

Release = Annotated[
    float | None, typer.Option("--release", metavar="S", min=0, help="When the release was.")
]
Skip = Annotated[
    float | None,
    typer.Option("--skip", metavar="S", min=0, help="How long to skip after the release."),
]
Joint = Annotated[bool, typer.Option("--joint", help="Fit one structure to all releases together.")]
Posterior = Annotated[
    bool, typer.Option("--posterior", help="Find the whole posterior, not only its peak.")
]
Estimator = Annotated[str, typer.Option("--estimator", metavar="NAME", help="The search to use.")]
