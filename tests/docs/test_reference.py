from build_reference import pages


def test_the_generated_pages_are_those_of_the_code():
    """After a change, run `python scripts/build_reference.py`."""
    stale = [path.name for path, text in pages().items() if path.read_text("utf-8") != text]
    assert stale == []
