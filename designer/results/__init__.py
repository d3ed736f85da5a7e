"""What is known of the model, how it is obtained, and the pane that shows it."""
