"""What the nodes share: the main loop, the clock, parameters, services and a client."""
