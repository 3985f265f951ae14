"""Effect estimates by type, the participants behind them, and what can be estimated from those."""
