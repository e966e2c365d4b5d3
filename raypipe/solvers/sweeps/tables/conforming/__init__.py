"""Station tables under curved interfaces, on grids that follow them and are graded towards each station."""
