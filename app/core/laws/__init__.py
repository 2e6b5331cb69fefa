"""Loss distributions, each of which knows its own VaR, ES and spectral measures."""
