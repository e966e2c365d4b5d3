"""Station tables: a field from each station, swept once, in which picks are looked up."""
