"""Reads back what a report or a view shows."""

import csv
import html
import io
import json
import re


def text_of(page):
    """Returns the visible words of an HTML page."""
    bare = re.sub(r"<(script|style)\b.*?</\1>", " ", page, flags=re.S)
    return " ".join(html.unescape(re.sub(r"<[^>]+>", " ", bare)).split())


def charts_of(page):
    """Returns each chart's data, by its title."""
    figures = re.findall(r'<figure.*?<h2>(.*?) <span.*?json">(.*?)</script>', page, flags=re.S)
    return {html.unescape(title): json.loads(data) for title, data in figures}


def series_of(chart):
    return {series["label"]: series for series in chart["series"]}


def rows_of(text):
    return list(csv.DictReader(io.StringIO(text)))
