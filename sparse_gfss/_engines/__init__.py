"""Five ways to compute one statistic, and the planner that picks among them."""
