"""The processes that compute, so that the window never does. `process` and `tasks` run there, without Qt."""
