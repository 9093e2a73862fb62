"""Where: windows, their likelihoods and outlines, in space and in time."""
