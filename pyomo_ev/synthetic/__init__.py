"""An invented town and its taxis, of which the truth is known."""
