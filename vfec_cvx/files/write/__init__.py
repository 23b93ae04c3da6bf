"""From plain values to text, pictures and files. Nothing here knows of scenarios or results."""
