"""From points to verdicts. Every model call passes here."""
