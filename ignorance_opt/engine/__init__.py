"""What happens inside a solve: choosing a route, running it in a worker and checking what comes back."""
