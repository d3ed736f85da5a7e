"""`queuecraft parameters`."""

import argparse

from queuecraft.cli.common import add_model, add_output, read_model, show
from queuecraft.exports.result_tables import title_of
from queuecraft.exports.table import Column, Table
from queuecraft.studies.names import parameters


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_model(parser)
    add_output(parser)


def run(options: argparse.Namespace) -> None:
    network = read_model(options.model, options)
    columns = [Column("parameter", "Parameter"), Column("value", "Value")]
    show(Table(title_of(network), columns, list(parameters(network).items())), options)
