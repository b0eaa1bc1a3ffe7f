"""Text in, model out, and back: spelling, grammar, meaning and typesetting."""
