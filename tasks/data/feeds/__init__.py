"""Feeds: the watched folders and remote sources from which `daily` and `monthly` get new data.

`settings.py` defines a `Feed`. `folder.py` lists a watched folder's finished files. `remote.py` decides which
dates to ask a remote source for, and `sources.py` or `yahoo.py` fetches them into a file, with `download.py`.
Either way the files are then ingested like any other.
"""
