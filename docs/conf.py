"""The site's settings. Build it with `sphinx-build -EW docs build/site`."""

import re

from conictr import __version__

project = "conictr"
release = __version__

extensions = ["myst_parser", "sphinx.ext.autodoc", "numpydoc"]

# Headings get the anchors that a repository host gives them, so that one link serves in both.
myst_heading_anchors = 6

# The docstrings write code between single backticks, as the pages do.
default_role = "code"
autodoc_default_options = {"members": True}
autodoc_member_order = "bysource"
autodoc_typehints = "none"
autodoc_preserve_defaults = True
numpydoc_show_class_members = False

# Smart quotes would turn the two hyphens of a command's option into a dash.
smartquotes = False

html_theme = "furo"
html_title = f"conictr {release}"
html_show_copyright = False
html_copy_source = False


def skip_bare_fields(app, what, name, member, skip, options):
    """Leave out the fields of named tuples, which their class describes."""
    return True if (member.__doc__ or "").startswith("Alias for field number") else None


def begin_with_readme(app, page, source):
    """Make the README the front page, with its relative links leading from this folder."""
    if page == "index":
        readme = (app.srcdir.parent / "README.md").read_text(encoding="utf-8")
        source[0] = re.sub(r"\]\((?!#|\w+:)", "](../", readme) + "\n" + source[0]


def setup(app):
    app.connect("source-read", begin_with_readme)
    app.connect("autodoc-skip-member", skip_bare_fields)
