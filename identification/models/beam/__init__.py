"""An Euler-Bernoulli beam with rigid end bodies, after Rosen (ICASE report 84-23, 1984).

    ρ ü + (EI u″)″ − (σ u′)′ = f        for the deflection u(x, t) and the tension σ

`settings` reads the rig into a `Beam`. `galerkin` turns its weak form into matrices on cubic
B-splines, and `pairing` finds which measured modes are its own. `model` keeps the modes in use,
which makes it a linear model like any other. `pulled` and `axial` add what does not fit that form.
"""
