"""Many cells: the grid, its tiles and threads, and the result Dataset."""
