"""What the paper's two programs share: the transitions, and the band on demand ÷ supply."""
