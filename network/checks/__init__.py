"""The parts of the one validator, `network.validation`."""
