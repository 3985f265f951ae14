"""From files, frames and simulations to evidence."""
