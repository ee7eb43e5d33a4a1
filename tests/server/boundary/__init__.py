"""Nothing crosses the boundary between a caller and the code that runs with permission checks off."""
