"""A passed unit's label: made from a template, kept with the run, and sent to a folder or a printer."""
