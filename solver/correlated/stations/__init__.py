"""The station models. Each gives the distribution of its jobs under a given arrival process."""
