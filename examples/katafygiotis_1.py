"""Example 1 of Katafygiotis, Papadimitriou and Lam: two buildings that give the same roof record.

    python examples/katafygiotis_1.py [GROUND_MOTION]

The paper uses El Centro. Give that record as any file that Pullback reads; by default a synthetic
one stands in. The paper finds (1, 1) and (2, 0.5) equally likely. It says that their regions join
at 40 % noise; by a fine integration they do so only near 200 %.
"""

import argparse

from katafygiotis import distance, ground_motion, integrated, shear_building

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("ground_motion", nargs="?")
    ground = ground_motion(parser.parse_args().ground_motion)
    for noise in (0.2, 0.4, 2.0):
        example = shear_building(ground, noise)
        fit = example.fit()
        posterior = fit.posterior
        print(
            f"{noise:.0%} noise: {fit.identifiability.verdict}, a manifold of dimension "
            f"{posterior.dimension}, {posterior.evaluations} evaluations"
        )
        for solution in fit.identifiability.solutions:
            first, second = solution.parameters.values()
            print(f"  θ = ({first:.3f}, {second:.3f}) with weight {solution.weight:.3f}")
        cells, weights = integrated(example)
        for name, column in zip(example.names, cells.T, strict=True):
            low, high = posterior.intervals[name]
            miss = distance((posterior.samples[name], posterior.weights), (column, weights))
            print(f"  {name}: {low:.3f} to {high:.3f}; {miss:.3f} from a fine integration")
        print(" ", *posterior.advice)
