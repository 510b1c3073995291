"""Prints what feedparser makes of the feed at a URL, and fails if it finds any fault."""

import json
import sys

import feedparser

feed = feedparser.parse(sys.argv[1])
if feed.bozo:
    sys.exit(str(feed.bozo_exception))
print(json.dumps({"version": feed.version, "entries": feed.entries}))
