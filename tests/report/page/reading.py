"""A report as a browser reads it, before any script runs."""

import json
from collections import Counter
from html.parser import HTMLParser


class Page(HTMLParser):
    def __init__(self, source):
        super().__init__()
        self.tags, self.attributes, self.open, self.texts = Counter(), set(), [], []
        self.source, self.policy = source, None
        self.feed(source)
        assert not self.open

    def handle_starttag(self, tag, attrs):
        self.tags[tag] += 1
        self.attributes |= {name for name, _ in attrs}
        self.open += [tag] * (tag not in ("meta", "input"))
        if ("http-equiv", "Content-Security-Policy") in attrs:
            self.policy = dict(attrs)["content"]

    def handle_endtag(self, tag):
        assert self.open.pop() == tag

    def handle_data(self, data):
        self.texts.append((tuple(self.open), data))

    def within(self, tag):
        return [text.strip() for path, text in self.texts if tag in path and text.strip()]

    def source_named(self, name):
        """The columns of the first data source of that name."""
        blocks = (text for path, text in self.texts if path[-1:] == ("script",) and "main" in path)
        return next(data[name] for data in map(json.loads, blocks) if name in data)
