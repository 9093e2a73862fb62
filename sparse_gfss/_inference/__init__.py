"""From energies to p-values: nulls, tails and permutations."""
