"""The report as one HTML page that needs no other file."""

import html
from importlib.resources import files

from casecontrol.report.manuscript import Manuscript


def page(report: Manuscript) -> str:
    title, body = (
        html.escape(report.title),
        "\n".join(section.html() for section in report.sections),
    )
    style = files(__package__).joinpath("page.css").read_text(encoding="utf-8")
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>{title}</title><style>\n{style}</style></head>\n"
        f"<body><main><h1>{title}</h1>\n{body}</main></body></html>\n"
    )
