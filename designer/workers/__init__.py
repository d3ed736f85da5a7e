"""The processes that compute, so that the window never does. All but `worker` runs there, without Qt."""
