"""The Timeline tab, and the player that moves the window through the steps."""
