"""The little of SVG that the plots need."""

from html import escape

INK, MUTED, GRID, BAND = "#1f2933", "#66727f", "#dfe3e8", "#f5f7f9"
BLUE, ORANGE, GREY = "#1565c0", "#d9620f", "#7b8794"
MARGIN = 24


class Drawing:
    def __init__(self, title: str, subtitle: str, width: int, height: int) -> None:
        self._title, self._size = title, (width, height)
        self._parts: list[str] = []
        # A background of its own keeps it readable on a dark page.
        self.box(0, 0, width, height, "#fff")
        self.text(MARGIN, 34, title, size=18, bold=True)
        self.text(MARGIN, 55, subtitle, MUTED, size=12)

    def box(self, x: float, y: float, width: float, height: float, colour: str) -> None:
        self._add("rect", x=x, y=y, width=width, height=height, fill=colour)

    def line(
        self, x1: float, y1: float, x2: float, y2: float, colour: str, width: float = 1
    ) -> None:
        self._add("line", x1=x1, y1=y1, x2=x2, y2=y2, stroke=colour, stroke_width=width)

    def dot(self, x: float, y: float, colour: str) -> None:
        self._add("circle", cx=x, cy=y, r=5, fill=colour, stroke="#fff")

    def text(
        self,
        x: float,
        y: float,
        text: str,
        colour: str = INK,
        anchor: str = "start",
        size: int = 13,
        bold: bool = False,
    ) -> None:
        font = {"font_size": f"{size}", "font_weight": "600" if bold else "400"}
        self._add("text", text, x=x, y=y, fill=colour, text_anchor=anchor, **font)

    def __str__(self) -> str:
        width, height = self._size
        return (
            f'<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" '
            f'viewBox="0 0 {width} {height}" role="img" '
            'font-family="system-ui, Helvetica, Arial, sans-serif">\n'
            f"<title>{escape(self._title)}</title>\n{''.join(self._parts)}</svg>\n"
        )

    def _add(self, tag: str, content: str = "", /, **attributes: float | str) -> None:
        pairs = (
            f'{name.replace("_", "-")}="{value if isinstance(value, str) else round(value, 1)}"'
            for name, value in attributes.items()
        )
        self._parts.append(f"<{tag} {' '.join(pairs)}>{escape(content)}</{tag}>\n")
