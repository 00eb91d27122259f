"""Another place to import `write_together` from."""

from ddc._export.c_source import write_together as write_together
