"""One map against noise that is correlated over a short range."""
