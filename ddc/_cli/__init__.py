"""The ``ddc`` command: a thin front on the library."""
