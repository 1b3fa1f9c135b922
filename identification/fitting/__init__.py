"""From trials, as arrays, to a finished `Fit`: free modes, the model, errors and checks."""
