"""The documented reader of transcripts: see docs/protocol.md."""

from coordinator.server.transcript import Frame, read_transcript

__all__ = ["Frame", "read_transcript"]
