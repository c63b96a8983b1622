"""The operator's panel: the line as a web page and a JSON API."""
