"""Results at a glance, as the window, the terminal, the exports and the reports all show them."""
