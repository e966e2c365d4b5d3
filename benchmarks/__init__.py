"""Speed, memory and accuracy against peers. `make bench` runs them and rewrites docs/performance.md."""
