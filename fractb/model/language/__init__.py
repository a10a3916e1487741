"""From text to a tape: names, tokens and the grammar."""
