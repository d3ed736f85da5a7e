"""Changes to a model, as the designer makes them. Each returns a new one."""
