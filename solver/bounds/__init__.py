"""Bounds on throughput and response time: `formulas` on service demands, and `networks` for a model."""
