"""What `path` and `flow-stumps` share: a rule as a unit flow along arcs whose scores are constants."""
