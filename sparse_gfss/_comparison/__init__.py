"""Many maps on one graph: a contrast of the subjects, tested by relabelling them."""
