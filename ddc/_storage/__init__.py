"""Designs as files, in the format of docs/saving.md."""

from ddc._design.design import Design, store
from ddc._storage.saving import save

store.register(Design, save)
