"""What the pages share: templates that escape all text, and pictures within the page."""

import base64
import io

import jinja2


def template(name: str) -> jinja2.Template:
    """One of this folder's."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return environment.get_template(name)


def data_uri(image: io.BytesIO) -> str:
    """A PNG as the source of an image."""
    return "data:image/png;base64," + base64.b64encode(image.getvalue()).decode()
