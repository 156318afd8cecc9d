"""What a user does with a chart, in a page of the fixture `tab`."""

ODD_TEXT = "<b id=x>R&D</b> \"a\" 'b' #1 100% $x$ é </script>"


def drawn(tab, figure, number=0):
    """Scroll to a chart of a figure, and wait until it is there."""
    place = tab.locator(f'figure[data-name="{figure}"] .charts > div').nth(number)
    place.evaluate("place => place.scrollIntoView({block: 'center'})")
    place.and_(tab.locator("[data-drawn]")).wait_for()
    return place


def hovered(tab, place, across=0.6, down=0.4):
    """The lines of the tooltip at that share of the chart's width and height, by their labels."""
    box = place.locator("canvas").bounding_box()
    tab.mouse.move(0, 0)
    tab.mouse.move(box["x"] + across * box["width"], box["y"] + down * box["height"], steps=3)
    tip = tab.locator("#vg-tooltip-element.visible")
    tip.wait_for()
    labels, values = (tip.locator(f"td.{one}").all_text_contents() for one in ("key", "value"))
    return dict(zip((label.strip() for label in labels), values, strict=True))


def as_number(text):
    return float(text.replace("−", "-").replace(",", ""))
