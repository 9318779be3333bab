"""`make bench`: each figure is a ratio of times taken in one run. See docs/performance.md."""
