"""The addresses of servers, as they are recognised and shown."""

import re


def without_login(text: str) -> str:
    """Remove users and passwords from a URL, or from a message that holds some."""
    return re.sub(r"//[^/\s]*@", "//", text).rstrip("/")


def is_http(uri: str) -> bool:
    return uri.startswith(("http://", "https://"))
