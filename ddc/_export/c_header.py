"""Another place to import `introduction` from."""

from ddc._export.c_text import introduction as introduction
