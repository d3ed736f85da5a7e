"""The Qt application. Importing the package itself does not import Qt."""
