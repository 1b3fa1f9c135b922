"""From trials, as arrays, to a finished `Fit`: measured modes, the model, errors and checks."""
