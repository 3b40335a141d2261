"""Lines, shapes and text in pixels, on Matplotlib's Agg renderer.

Matplotlib's figures and axes take ten times as long to build as their picture takes to draw, and a
run draws dozens. Pixels count from the bottom left corner.
"""

import io
from functools import lru_cache
from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import RendererAgg
from matplotlib.colors import to_rgba
from matplotlib.font_manager import FontProperties
from matplotlib.path import Path
from matplotlib.textpath import text_to_path
from matplotlib.transforms import Affine2D, Bbox
from PIL import Image

_DPI = 110
_DASHES = {"dashed": [5.5, 2.4], "dotted": [1, 1.7]}
_TRIANGLE = Path([(-1, 1), (1, 1), (0, -1), (-1, 1)], closed=True)


@lru_cache(maxsize=4096)
def _letters(text: str, bold: bool) -> tuple[np.ndarray, np.ndarray, float]:
    """Return a text's outline as vertices and codes, and its width, in pixels at one point's size.

    Matplotlib loads every glyph each time that it is drawn, so plain text is put together from
    letters that are kept. Other scripts may join their letters, and are shaped whole.
    """
    if len(text) > 1 and text.isascii():
        vertices, codes, widths = zip(*(_letters(letter, bold) for letter in text), strict=True)
        starts = np.cumsum([0, *widths])
        joined = np.concatenate(vertices)
        joined[:, 0] += np.repeat(starts[:-1], list(map(len, codes)))
        return joined, np.concatenate(codes), float(starts[-1])
    scale = text_to_path.FONT_SCALE
    font = FontProperties(family=["DejaVu Sans"], size=scale, weight="bold" if bold else "normal")
    vertices, codes = text_to_path.get_text_path(font, text)
    # Bars on both sides, as blanks and margins have no ink to measure.
    wide, bars = (
        text_to_path.get_text_width_height_descent(f"|{inner}|", font, False)[0]
        for inner in (text, "")
    )
    pixels = _DPI / 72 / scale
    return np.reshape(vertices, (-1, 2)) * pixels, np.array(codes, np.uint8), (wide - bars) * pixels


def width_of(text: str, size: float) -> float:
    return size * _letters(text, False)[2] if (text := " ".join(text.split())) else 0


def _points(x: Any, y: Any) -> Path:
    return Path(np.column_stack([x, y]).astype(float))


class Canvas:
    def __init__(self, width: int, height: int, zoom: int = 1) -> None:
        """Start a white picture with `zoom` pixels each way for each one that is drawn."""
        self._renderer = RendererAgg(width * zoom, height * zoom, _DPI * zoom)
        self._zoom, self._scaled = zoom, Affine2D().scale(zoom)
        self.clip: Bbox | None = None
        """What lines, shapes and marks are cut to."""
        self.shape([0, width, width, 0], [0, 0, height, height], "white")

    def _pen(self, colour: str, alpha: float = 1, width: float = 0) -> Any:
        pen = self._renderer.new_gc()
        pen.set_foreground(to_rgba(colour, alpha), isRGBA=True)
        pen.set_linewidth(width)
        pen.set_clip_rectangle(self.clip and self.clip.transformed(self._scaled))
        return pen

    def line(
        self, x: Any, y: Any, colour: str, alpha: float = 1, width: float = 1.5, dashes: str = ""
    ) -> None:
        """Draw a line through the points, with a gap at each NaN."""
        pen = self._pen(colour, alpha, width)
        if dashes:
            pen.set_dashes(0, _DASHES[dashes])
        self._renderer.draw_path(pen, _points(x, y), self._scaled)

    def shape(self, x: Any, y: Any, colour: str, alpha: float = 1) -> None:
        self._renderer.draw_path(
            self._pen(colour), _points(x, y), self._scaled, to_rgba(colour, alpha)
        )

    def marks(
        self, x: Any, y: Any, colour: str, alpha: float, radius: float, triangle: bool = False
    ) -> None:
        mark = _TRIANGLE if triangle else Path.unit_circle()
        size = Affine2D().scale(radius * self._zoom)
        fill = to_rgba(colour, alpha)
        self._renderer.draw_markers(
            self._pen(colour), mark, size, _points(x, y), self._scaled, fill
        )

    def text(
        self,
        x: float,
        y: float,
        text: str,
        size: float,
        share: float = 0.5,
        angle: float = 0,
        bold: bool = False,
    ) -> None:
        """Draw text, with (x, y) on its baseline after this `share` of its width."""
        if text := " ".join(text.split()):
            vertices, codes, width = _letters(text, bold)
            # A baseline between two pixels would blur.
            x, y = (round(x), y) if angle == 90 else (x, round(y))
            place = Affine2D().translate(-share * width, 0).scale(size).rotate_deg(angle)
            place.translate(x, y).scale(self._zoom)
            pen = self._pen("black")
            pen.set_snap(False)
            self._renderer.draw_path(pen, Path(vertices, codes), place, to_rgba("black"))

    def png(self) -> bytes:
        buffer = io.BytesIO()
        image = Image.fromarray(np.asarray(self._renderer.buffer_rgba())).convert("RGB")
        image.save(buffer, "png", compress_level=3, dpi=(_DPI * self._zoom,) * 2)
        return buffer.getvalue()
