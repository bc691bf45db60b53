"""Pictures and text exports of diagrams."""
