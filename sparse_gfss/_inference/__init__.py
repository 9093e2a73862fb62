"""From energies to answers: null distributions, permutations, clusters and baselines."""
