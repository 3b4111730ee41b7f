"""The trust-region loop and its verdicts. It knows no one model, and never calls the user."""
