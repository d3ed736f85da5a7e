"""Forms and tables that edit the parameters of the model."""
