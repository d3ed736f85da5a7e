"""What the reader and the writer of .qnet files share. The fields themselves are declared on the model."""

from functools import cache

from queuecraft.network.declarations import Field, fields_of

FORMAT = "queuecraft"
VERSION = 1


@cache
def file_fields(kind: type) -> dict[str, Field]:
    """The fields of a part of the model, by their names in the file, in the file's order."""
    return {field.file_name: field for field in sorted(fields_of(kind), key=lambda field: field.file_rank)}
