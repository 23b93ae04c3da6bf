"""From files and text to plain values. Nothing here knows of scenarios."""
