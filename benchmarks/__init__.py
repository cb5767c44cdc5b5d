"""Speed and memory beside other programs, as ratios in one run. See docs/performance.md."""
