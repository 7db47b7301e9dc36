"""Results for people: terminal text, figures and pages."""
