"""A result as a notebook shows it."""

from __future__ import annotations

from html import escape
from typing import Any

_CELL = "text-align:left;vertical-align:top;padding:2px 12px 2px 0"
_DOUBT = ";background:rgba(230,159,0,.22)"


def result_html(result: Any) -> str:
    rows = []
    for label, text in result._all_rows():
        css = _CELL + _DOUBT * (label in ("warning", "NOT converged"))
        rows.append(f'<tr><th style="{css}">{_literal(label)}</th><td style="{css}">{_literal(text)}</td></tr>')
    caption = f'<caption style="{_CELL};caption-side:top;font-weight:bold">{type(result).__name__}</caption>'
    return f'<table class="tex2jax_ignore mathjax_ignore">{caption}{"".join(rows)}</table>'


def _literal(text: str) -> str:
    """A $ in an element of its own starts no formula."""
    return escape(text).replace("$", "<span>$</span>")
