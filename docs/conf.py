"""Sphinx settings. A build also runs the notebooks in examples/, and fails if one does."""

import shutil
from pathlib import Path

import ddc

project, release = "ddc", ddc.__version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "numpydoc"]
exclude_patterns = ["_build", "jupyter_execute"]
default_role = "py:obj"
html_theme = "furo"

myst_heading_anchors = 3
nb_execution_mode = "force"
nb_execution_raise_on_error = True
nb_execution_timeout = 300
autodoc_member_order = "bysource"
autodoc_typehints = "none"
numpydoc_show_class_members = False

here = Path(__file__).parent
(here / "examples").mkdir(exist_ok=True)
for notebook in here.parent.glob("examples/*.ipynb"):
    shutil.copy(notebook, here / "examples")
