"""The colours and type of every chart."""

BLUE, ORANGE, GREEN, RED, PURPLE = "#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7"
SKY, YELLOW, INK, GREY = "#56b4e9", "#f0d442", "#1c2530", "#9aa4ae"
SOFT = "#5a6672"
PALETTE = (BLUE, ORANGE, GREEN, RED, PURPLE, SKY, YELLOW, GREY)
"""After Okabe and Ito's colours, which colour-blind readers can tell apart."""
DIVERGING = ("#7a2a00", RED, "#f2b78c", "#f7f7f7", "#94c6e4", BLUE, "#003a5e")
DASHES = [5, 3]

_TEXT = {"labelFontSize": 12, "titleFontSize": 12, "titleFontWeight": "normal"}
_TEXT |= {"labelColor": INK, "titleColor": INK}

CONFIG = {
    "font": "Arial, Liberation Sans, Helvetica, sans-serif",
    "aria": False,  # its labels would make a figure's SVG several times as long
    "padding": {"left": 5, "top": 5, "right": 9, "bottom": 5},
    "view": {"stroke": None},
    "title": {"anchor": "start", "frame": "group", "fontSize": 13, "color": INK, "offset": 8},
    "axis": {**_TEXT, "domainColor": INK, "tickColor": INK, "tickSize": 4, "gridColor": "#e4e8ec"},
    "axisX": {"grid": False, "labelSeparation": 6, "labelFlush": False},
    "axisY": {"minExtent": 50, "labelSeparation": 3},
    "legend": {**_TEXT, "labelLimit": 240, "columnPadding": 12, "offset": 8},
    "mark": {"opacity": 1},
    "text": {"fontSize": 11, "color": INK},
    "concat": {"spacing": 26},
}
